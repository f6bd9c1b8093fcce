"""CSV and TSV, with whatever separator the header has."""

import csv
import io
from collections.abc import Iterable, Iterator

from stream_addis.errors import InputError
from stream_addis.tables.columns import HEADER_WITHIN, likeness
from stream_addis.tables.grid import Grid, Row, trimmed
from stream_addis.tables.options import Options

_SEPARATORS = ",;\t|"
_HEADER_LINES = 40  # Cells of a header may hold line breaks.


def read_delimited(text: str, name: str, options: Options) -> Grid:
    lines = io.StringIO(text, newline="").readlines()
    first, separator = _find_header(lines, name, options)
    header, *rows = _rows(lines, first, separator, name)
    return Grid(name, header, rows, separator, ends_mid_line=not text.endswith(("\n", "\r")))


def _find_header(lines: list[str], name: str, options: Options) -> tuple[int, str]:
    """The line and separator that name the most fields. If none does, the first wide line."""
    best, found = (0, 0), None
    for i, line in enumerate(lines[:HEADER_WITHIN]):
        for separator in _SEPARATORS:
            try:
                cells = next(_reader(lines[i : i + _HEADER_LINES], separator)) if line else []
            except csv.Error:
                continue
            cells = [cell for cell in map(trimmed, cells) if cell]
            score = (likeness(cells, options), min(len(cells), 2))
            if len(cells) > 1 and score[0] == 1:
                score = (1, len(cells))
            if score > best:
                best, found = score, (i, separator)
    if found is None:
        raise InputError(f"{name} is empty. A table needs a header, such as id,p.")
    return found


def _reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _rows(lines: list[str], first: int, separator: str, name: str) -> Iterator[Row]:
    reader = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True)
    start = first
    try:
        for cells in reader:
            end = first + reader.line_num
            # A stray quote would swallow the rows after it, and only a strict reader tells.
            if end - start > 1 or (end == len(lines) and lines[start].count('"') % 2):
                next(_reader(lines[start:end], separator, strict=True))
            yield start + 1, list(map(trimmed, cells))
            start = end
    except csv.Error:
        raise InputError(
            f"{name}:{start + 1} opens a quote that does not close, or has a cell of over "
            f"{csv.field_size_limit():,} characters. Mend the row, or copy the file again."
        ) from None
