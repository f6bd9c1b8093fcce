"""Levels and decisions for a file of events, or a table with one test a row. Keeps nothing.

examples:
  stream-addis replay events.jsonl
  stream-addis replay tests.csv --alpha 0.1 --format csv > decisions.csv
"""

import argparse

from stream_addis.cli.config import Config
from stream_addis.cli.files import add_file_options, file_inputs
from stream_addis.cli.options import add_options
from stream_addis.cli.printing import Printer, add_format_option
from stream_addis.ledger.book import Book, admit_all


def configure(parser: argparse.ArgumentParser) -> None:
    add_file_options(parser)
    add_format_option(parser)
    add_options(parser, "defaults")


def run(args: argparse.Namespace) -> int:
    defaults = Config(args).defaults()
    book, printer = Book(), Printer(args.format)
    for inputs in file_inputs(args):
        printer.print(book.fold_all(admit_all(inputs, defaults)))
    return printer.finish(book)
