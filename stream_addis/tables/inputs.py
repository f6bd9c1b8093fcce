"""A file of events, read in batches."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from stream_addis.ledger.book import Input

_BLOCK = 1 << 17


def read_inputs(path: str, progress: Callable[[int, int | None], None]) -> Iterator[list[Input]]:
    with sys.stdin.buffer if path == "-" else Path(path).open("rb") as file:
        number, rest = 1, b""
        while block := file.read1(_BLOCK):  # type: ignore[union-attr]
            *lines, rest = (rest + block).split(b"\n")
            yield [(line, (path, n)) for n, line in enumerate(lines, number) if line.strip()]
            number += len(lines)
        if rest.strip():
            yield [(rest, (path, number))]
