"""From the rows of a table to its tests, and to dead letters for what cannot be read."""

import re
from typing import NamedTuple

from stream_addis.errors import InputError, SettingsError
from stream_addis.ledger.outputs import DeadLetter, dead_letter
from stream_addis.ledger.validation import shown
from stream_addis.tables import events
from stream_addis.tables.cells import Cells
from stream_addis.tables.columns import SUMMARY_FIELDS, Columns, key_of, likeness
from stream_addis.tables.events import ARRIVAL_FIELDS, Values
from stream_addis.tables.grid import AmbiguousError, CellError, Grid, Row
from stream_addis.tables.options import Options
from stream_addis.tables.schedule import Test

_RULE = re.compile(r"[-=:+_ ]*")
_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "gesamt", "summe")
_SUMMARY_PARTS = (*SUMMARY_FIELDS, "alternative", "effect_scale")


class Refusal(NamedTuple):
    letter: DeadLetter
    loses_test: bool  # As opposed to its result alone.


class Rows:
    """A test whose result cannot be read still arrives.

    To leave it out would choose tests by their results, as with every "n.s." or "> 0.05".
    """

    def __init__(self, grid: Grid, columns: Columns, options: Options) -> None:
        self.tests: dict[tuple[str, str], Test] = {}
        self.refusals: list[Refusal] = []
        # Lines that were read in a way that the user should hear of.
        self.not_started: list[int] = []
        self.not_ended: list[int] = []
        self.remarks: list[int] = []
        self.has_ends = "end" in columns or "decision_time" in columns
        self.cells = Cells(grid, columns, options)
        self._grid, self._columns, self._options = grid, columns, options
        self._width = _filled(grid.header[1])
        self._last = max(
            (line for line, cells in grid.rows if sum(map(bool, cells)) > 1), default=0
        )
        self._after_gap = False
        self._constants: Values = {}
        for field, text in columns.constants.items():
            try:
                if (value := self.cells.read(field, text)) is not None:
                    self._constants[field] = value
            except CellError as error:
                raise SettingsError(f"--set {field}: {shown(text)} {error}.") from None

    def add(self, row: Row) -> None:
        line, cells = row
        if self._is_no_test(row):
            return
        if problem := self._misshapen(row):
            self._refuse(row, {}, "invalid_row", problem, loses_test=True)
            return
        values, faults = self._values(row)
        if faults and likeness(cells, self._options) > 2:
            raise InputError(
                f"{self._grid.name}:{line} is a second header, with other columns than the first. "
                "Give each table a file of its own."
            )
        if problem := self._cannot_arrive(row, values, faults):
            self._refuse(row, values, "invalid_row", problem, loses_test=True)
        elif "start" in self._columns and "start" not in values:
            self.not_started.append(line)
        elif test := self._test_of(row, values):
            self._add_reports(test, row, values, faults)

    def _is_no_test(self, row: Row) -> bool:
        """Empty rows, rules, the header again, comments, and a remark under the table."""
        line, cells = row
        filled = [cell for cell in cells if cell]
        if not filled:
            self._after_gap = line > self._last
            return True
        if len(filled) == 1:
            text = filled[0]
            is_bare = len(cells) == 1 < self._width and bool(self._grid.separator)
            is_prose = " " in text and (
                is_bare or (self._after_gap and (": " in text or text[-1] == "."))
            )
            if (line > self._last > 0 and is_prose) or (text.startswith("# ") and self._width > 1):
                self.remarks.append(line)
                return True
        if filled[0][0] in "-=:+_" and _RULE.fullmatch("".join(filled)):
            return True
        header, i = self._grid.header[1], self._columns.of["id"]
        is_alike = i < len(cells) and cells[i].lower() == header[i].lower()
        return is_alike and list(map(key_of, filled)) == [key_of(cell) for cell in header if cell]

    def _misshapen(self, row: Row) -> str:
        line, cells = row
        grid = self._grid
        if not grid.separator:
            return ""
        expected = len(grid.header[1])
        if len(cells) > self._width and _filled(cells) > self._width:
            return (
                f"The row has {_filled(cells)} cells and the header {self._width}, so they cannot "
                f"be matched. Put quotes around a cell that holds {shown(grid.separator)}, or "
                "give each column a header."
            )
        if (
            grid.ends_mid_line
            and line == grid.rows[-1][0]
            and len(cells) < min(expected, self._width)
        ):
            return (
                f"The file ends in this row, after {len(cells)} of {self._width} cells. Copy it "
                "again if it is cut short, or else end the row with a line break."
            )
        return ""

    def _values(self, row: Row) -> tuple[Values, dict[str, str]]:
        """The values that can be read, and what is wrong with the others."""
        line, cells = row
        values, faults = dict(self._constants), {}
        meta = [("meta", i) for i in self._columns.meta.values()] if self._columns.meta else ()
        header = self._grid.header[1]
        for field, i in (*self._columns.of.items(), *meta):
            if i >= len(cells) or not (cell := cells[i]):
                continue
            try:
                value = self.cells.read(field, cell)
            except CellError as error:
                fault = f"{shown(cell)} in the column {shown(header[i])} {error}."
                if isinstance(error, AmbiguousError):
                    raise InputError(f"{self._grid.name}:{line}: {fault}") from None
                faults[field] = fault
            else:
                if field == "meta":
                    values["meta"] = dict(
                        sorted({**values.get("meta", {}), header[i]: value}.items())
                    )
                elif value is not None:
                    values[field] = value
        return values, faults

    def _cannot_arrive(self, row: Row, values: Values, faults: dict[str, str]) -> str:
        if faults:
            for field in ARRIVAL_FIELDS:
                if field in faults:
                    return faults[field]
        if "id" not in values:
            return "The row has no id. Give it one, or delete it."
        if row[0] >= self._last and key_of(values["id"]) in _TOTALS:
            return (
                f"The row {shown(values['id'])} looks like a total. Delete it, or rename the test."
            )
        has_begun = bool(faults) or events.has_result(values)
        if has_begun and "start" in self._columns and "start" not in values:
            return "The row has a result but no start, so its place among the tests is not known."
        return ""

    def _test_of(self, row: Row, values: Values) -> Test | None:
        """Rows with one id are one test, with a row for each look at its data."""
        family, arrival = values.get("family", "default"), events.arrival(values)
        fresh = Test(family, values.get("start"), arrival, row[0], [])
        test = self.tests.setdefault((family, values["id"]), fresh)
        if test.arrival == arrival:
            return test
        self._refuse_as_second(row, values, test.line, "another start or other settings")
        return None

    def _add_reports(self, test: Test, row: Row, values: Values, faults: dict[str, str]) -> None:
        if "p" in values:
            faults = {field: text for field, text in faults.items() if field not in _SUMMARY_PARTS}
        outcome = values.get("outcome")
        is_undated = self.has_ends and "end" not in values and "decision_time" not in values
        if not faults and is_undated and outcome in ("abandoned", "withdrawn"):
            faults = {"end": f"A test that is {outcome} needs its end, like any other."}
        for field, fault in faults.items():
            reason = "invalid_summary" if field in _SUMMARY_PARTS else "invalid_row"
            reason = "invalid_p_value" if field == "p" else reason
            self._refuse(row, values, reason, f"{fault} Until then the test counts as running.")
            return
        reports = events.reports(values, self.has_ends)
        if reports and is_undated and "final" not in values and outcome is None:
            self.not_ended.append(row[0])
        if test.reports and any(report.closes for report in reports):
            earlier = [report for report, _ in test.reports]
            if all(report in earlier for report in reports):
                return
            for report, line in test.reports:
                if report.closes:
                    self._refuse_as_second(row, values, line, "another result")
                    return
        test.reports += [(report, row[0]) for report in reports]

    def _refuse_as_second(self, row: Row, values: Values, first: int, difference: str) -> None:
        message = (
            f"Line {first} has the id {shown(values['id'])} too, with {difference}, and it stands. "
            'Give each test an id of its own, or mark earlier looks with "no" in a column "final".'
        )
        self._refuse(row, values, "conflicting_retry", message, loses_test=True)

    def _refuse(
        self, row: Row, values: Values, reason: str, message: str, *, loses_test: bool = False
    ) -> None:
        raw = (self._grid.separator or ",").join(row[1]).encode(errors="surrogateescape")
        family = values.get("family", "default") if "id" in values else None
        letter = dead_letter(
            reason, message, (self._grid.name, row[0]), raw, family, values.get("id")
        )
        self.refusals.append(Refusal(letter, loses_test))


def _filled(cells: list[str]) -> int:
    """The width of a row without its empty cells at the end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)
