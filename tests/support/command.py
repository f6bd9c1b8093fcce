"""Running the command line as a user does."""

import json
import subprocess
import sys
from dataclasses import dataclass

COMMAND = [sys.executable, "-m", "stream_addis"]


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line) for line in self.out.split("\n") if line]


def cli(*words, stdin=b"", timeout=240, **options):
    """Run `stream-addis WORDS` in a process of its own. A traceback fails the test."""
    data = stdin.encode() if isinstance(stdin, str) else stdin
    done = subprocess.run(
        [*COMMAND, *map(str, words)], input=data, capture_output=True, timeout=timeout, **options
    )
    result = Result(done.returncode, done.stdout.decode(), done.stderr.decode())
    assert "Traceback" not in result.err, result.err
    return result


def jsonl(events):
    return "".join(json.dumps(event) + "\n" for event in events)
