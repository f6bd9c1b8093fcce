"""Short commands, beside importing NumPy and pydantic."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import COMMAND, Row, child_usage, duration, side_by_side
from benchmarks.workload import lines

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # Or NumPy's idle threads would pad the yardstick.
_COMPILE = "from stream_addis.procedures.wealth import engine; engine.compile()"


def run(quick: bool) -> Iterator[Row]:
    def seconds(*command: str | Path, **environment: str) -> float:
        return child_usage(command, **_ONE_THREAD, **environment)[0]

    with TemporaryDirectory() as folder:
        path = Path(folder, "events.jsonl")
        path.write_bytes(b"\n".join(lines(100, 10)))
        imports, helping, replaying = side_by_side(
            3 if quick else 9,
            lambda: seconds(sys.executable, "-c", "import numpy, pydantic"),
            lambda: seconds(*COMMAND, "--help"),
            lambda: seconds(*COMMAND, "replay", path),
        )
        beside = f"`import numpy, pydantic`: {duration(imports)}"
        yield Row("`stream-addis --help`", duration(helping), beside, helping / imports, at_most=2)
        yield Row(
            "`replay` of 100 tests", duration(replaying), beside, replaying / imports, at_most=6
        )
        cold = seconds(sys.executable, "-c", _COMPILE, NUMBA_CACHE_DIR=folder)
        warm = seconds(sys.executable, "-c", _COMPILE, NUMBA_CACHE_DIR=folder)
    yield Row("Compiling the kernels, once", duration(cold), f"from the cache: {duration(warm)}")
