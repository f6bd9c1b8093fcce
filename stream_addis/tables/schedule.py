"""The order in which a table's events happened."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush

from stream_addis.tables.events import Report

Line = tuple[bytes, int]  # An event, and the line of its row.


@dataclass(slots=True)
class Test:
    family: str
    start: int | None
    arrival: bytes
    line: int
    reports: list[tuple[Report, int]]


def in_order(tests: list[Test], table_has_ends: bool) -> Iterator[Line]:
    """Arrivals by start, ties in file order, and each report as soon as it is due.

    A report at the very time of an arrival comes after it, since a tie is an overlap.
    """
    tests.sort(key=lambda test: test.start or 0)
    arrived: Counter[str] = Counter()
    by_time: list[tuple[int, int, bool, int, bytes]] = []
    by_number: dict[tuple[str, int], list[tuple[Report, int]]] = {}
    undated: list[Line] = []
    for index, test in enumerate(tests):
        while by_time and by_time[0][0] < (test.start or 0):
            *_, line, raw = heappop(by_time)
            yield raw, line
        yield test.arrival, test.line
        arrived[test.family] = number = arrived[test.family] + 1
        for report, line in test.reports:
            if report.at is not None:
                heappush(by_time, (report.at, index, report.closes, line, report.raw))
            elif report.after is not None:
                due = max(report.after, number)
                by_number.setdefault((test.family, due), []).append((report, line))
            elif table_has_ends:
                undated.append((report.raw, line))
            else:
                yield report.raw, line
        for report, line in by_number.pop((test.family, number), ()):
            yield report.raw, line
    yield from ((raw, line) for *_, line, raw in sorted(by_time))
    # These finish after arrivals that a longer table will have, and must stay open for them.
    for _, late in sorted(by_number.items(), key=lambda item: item[0][1]):
        yield from ((report.raw, line) for report, line in late if not report.closes)
    yield from undated
