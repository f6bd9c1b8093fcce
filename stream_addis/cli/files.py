"""The input file of a command, and the flags that say how to read it."""

import argparse
from collections.abc import Iterator

from stream_addis.cli.terminal import Progress
from stream_addis.ledger.book import Input
from stream_addis.tables.inputs import read_inputs


def add_file_options(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs=None if required else "?",
        help="events as JSON Lines, or a table (CSV, TSV, xlsx); - is standard input",
    )


def file_inputs(args: argparse.Namespace) -> Iterator[list[Input]]:
    """The file's inputs, in batches that are never held back to wait for more."""
    with Progress("Reading", prints=True) as progress:
        yield from read_inputs(args.file or "-", progress.update)
