"""Print the journal's accepted events, with each family's settings, as JSON Lines.

`replay` folds them to the published levels and decisions, whatever its own defaults. `run` and
`publish` take them too, which moves a ledger to a new state folder, prefix or cluster.

examples:
  stream-addis export --broker localhost:9092 > journal.jsonl
  stream-addis export --state ledger --family checkout | stream-addis replay -
"""

import argparse
from itertools import chain, islice

from stream_addis.cli.main import ACCEPTED
from stream_addis.cli.options import add_options
from stream_addis.cli.printing import write
from stream_addis.cli.sources import add_state_option, journal_entries
from stream_addis.cli.terminal import Progress, counted, say
from stream_addis.ledger.journal import exported
from stream_addis.ledger.outputs import DeadLetter


def configure(parser: argparse.ArgumentParser) -> None:
    add_state_option(parser)
    parser.add_argument("--family", help="only this family's events")
    add_options(parser, "kafka")


def run(args: argparse.Namespace) -> int:
    entries = chain.from_iterable(journal_entries(args))
    lines = exported(
        entry
        for entry in entries
        if not isinstance(entry, DeadLetter) and args.family in (None, entry[0].family)
    )
    count = 0
    with Progress("Exporting", prints=True) as progress:
        while batch := list(islice(lines, 1000)):
            write(b"\n".join(batch) + b"\n")
            count += len(batch)
            progress.update(count, None)
    say(f"Exported {counted(count, 'event')}.")
    return ACCEPTED
