"""Large ledgers on one worker, built from a backlog and then taken over from their snapshots."""

import signal
import time
from collections.abc import Iterator
from itertools import chain, repeat
from pathlib import Path

from benchmarks.kafka.feeding import feed, handled
from benchmarks.measure import Row, duration
from benchmarks.workload import lines
from tests.support.service import Service, Worker


def _peak_memory(worker: Worker) -> float:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def run(broker: str, logs: Path, quick: bool) -> Iterator[Row]:
    many, finished = (10_000, 200_000) if quick else (100_000, 5_000_000)
    names = (f"shop-{number}" for number in range(many))
    cases = {
        f"{many:,} families": chain.from_iterable(
            zip(repeat(name), lines(3, 2, family=name)) for name in names
        ),
        f"{many:,} open tests": zip(repeat("shop"), lines(many, many + 1)),
        f"{finished:,} finished tests": zip(repeat("shop"), lines(finished, 10)),
    }
    for what, events in cases.items():
        with Service(broker, logs, 4) as service:
            count = feed(service, events, split=False)
            first = service.worker().ready()
            handled(first, count)
            memory = _peak_memory(first)
            first.process.send_signal(signal.SIGTERM)
            assert first.process.wait(120) == 0

            began = time.perf_counter()
            second = service.worker().ready()
            recovery = time.perf_counter() - began
            assert all(t["snapshot"] == t["published"] for t in second.logged("Taking over"))
            more = zip(repeat("shop"), lines(20, 10, first=finished))
            handled(second, feed(service, more, split=False))
            second.kill()

            began = time.perf_counter()
            assert service.cli("verify", timeout=3600).status == 0
            refold = time.perf_counter() - began
        ours = f"ready in {duration(recovery)} from snapshots; {memory:,.0f} MB at most"
        yield Row(f"A worker with {what}", ours, f"`verify`: {duration(refold)}", recovery / refold)
