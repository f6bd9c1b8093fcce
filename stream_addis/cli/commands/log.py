"""Print every output that a state folder has published, in order. It works while `run` is running.

examples:
  stream-addis log --state ledger
  stream-addis log --state ledger --type dead_letter > dead.jsonl
"""

import argparse

from stream_addis.cli.main import ACCEPTED
from stream_addis.cli.printing import Printer, add_filter_options, add_format_option, filtered
from stream_addis.cli.sources import add_state_option
from stream_addis.embedded.reading import read_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    add_state_option(parser, required=True)
    add_filter_options(parser)
    add_format_option(parser)


def run(args: argparse.Namespace) -> int:
    printer = Printer(args.format)
    for outputs in read_outputs(args.state):
        printer.print(filtered(outputs, args))
    printer.finish()
    return ACCEPTED
