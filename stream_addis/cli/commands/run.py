"""The embedded service: the outputs of `replay`, durable in a state folder.

Each output is committed before it is printed. Running a file again is harmless: the part that
this folder has already seen is skipped. With no FILE, events come from standard input.

examples:
  stream-addis run --state ledger events.jsonl
  tail -F -n +1 events.jsonl | stream-addis run --state ledger
"""

import argparse

from stream_addis.cli.config import Config
from stream_addis.cli.files import add_file_options, file_inputs
from stream_addis.cli.main import DEAD_LETTERS
from stream_addis.cli.options import add_options
from stream_addis.cli.printing import Printer, add_format_option
from stream_addis.cli.sources import add_state_option
from stream_addis.cli.terminal import counted, say
from stream_addis.embedded.service import Service


def configure(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser, required=False)
    add_state_option(parser, required=True)
    parser.add_argument(
        "--retry-refused",
        action="store_true",
        help="try again the inputs that an earlier run of this file refused",
    )
    add_format_option(parser)
    add_options(parser, "defaults")


def run(args: argparse.Namespace) -> int:
    defaults = Config(args).defaults()
    with Service(args.state, defaults, warn=say, retry_refused=args.retry_refused) as service:
        printer = Printer(args.format)
        for inputs in file_inputs(args):
            printer.print(service.apply(inputs))
    if service.skipped:
        say(f"Skipped {counted(service.skipped, 'input')} that this state folder has already seen.")
    status = printer.finish(service.book)
    if service.skipped_refused:
        say(
            f"{service.skipped_refused:,} of those skipped became dead letters before: see `log`. "
            "If the cause has gone, add --retry-refused."
        )
        return DEAD_LETTERS
    return status
