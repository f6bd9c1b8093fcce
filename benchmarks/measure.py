"""What every part shares: a row of results, and ways to take CPU time."""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

COMMAND = [sys.executable, "-m", "stream_addis"]


class Skipped(Exception):
    """A part cannot run here. The message says what it needs."""


@dataclass(frozen=True, slots=True)
class Row:
    """`ours` and `beside` are figures with their units. A target applies to `ratio`."""

    what: str
    ours: str
    beside: str
    ratio: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def is_missed(self) -> bool:
        if self.ratio is None:
            return False
        too_low = self.at_least is not None and self.ratio < self.at_least
        return too_low or (self.at_most is not None and self.ratio > self.at_most)


def cpu_seconds(work: Callable[[], object]) -> float:
    gc.collect()
    start = time.process_time()
    work()
    return time.process_time() - start


def child_usage(command: Sequence[str | Path], **environment: str) -> tuple[float, int]:
    """The CPU seconds and the peak memory, in bytes, of a command whose output is thrown away."""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=os.environ | environment
    ) as child:
        assert child.stderr is not None
        complaints = child.stderr.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{command} ended with status {child.returncode}:\n{complaints}")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit


def best_of(rounds: int, *trials: Callable[[], float]) -> list[float]:
    """The lowest figure of each trial. They take turns, so that a busy spell slows them all."""
    figures = [[trial() for trial in trials] for _ in range(rounds)]
    return [min(column) for column in zip(*figures, strict=True)]


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
