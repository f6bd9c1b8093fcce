"""From sending an arrival to reading its level, at 1,000 events a second."""

import json
import time
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from statistics import quantiles

from confluent_kafka import Producer

from benchmarks.measure import Row, duration
from benchmarks.workload import lines
from tests.support.service import Service

_RATE, _FAMILIES, _WARM_UP_SECONDS = 1000, 16, 20  # The broker starts cold.


def _delays(service: Service, seconds: int, sent_to: str, read_from: str) -> list[float]:
    # Idempotence limits the requests in flight. Without that, they queue up at a busy broker.
    options = {"partitioner": "murmur2_random", "enable.idempotence": True, "linger.ms": 5}
    producer, (consumer, _) = Producer(service.settings | options), service.consumer([read_from])
    names = [f"{sent_to}-{number}" for number in range(_FAMILIES)]
    streams = [zip(repeat(name), lines(10**6, 10, family=name)) for name in names]
    events = (event for row in zip(*streams, strict=True) for event in row)
    waiting: dict[tuple[str, str], float] = {}
    delays, count, began = [], 0, time.perf_counter()
    total = (_WARM_UP_SECONDS + seconds) * _RATE
    while count < total or waiting:
        assert time.perf_counter() - began < seconds + 120, "levels stopped coming"
        while count < min(total, (time.perf_counter() - began) * _RATE):
            family, line = next(events)
            if count >= _WARM_UP_SECONDS * _RATE and b"arrived" in line:
                # From when it was due, so that a stall of this loop counts too.
                waiting[family, json.loads(line)["id"]] = began + count / _RATE
            producer.produce(service.prefix + sent_to, line, family)
            count += 1
        for message in consumer.consume(1000, 0.001):
            if not message.error():
                read = json.loads(message.value())
                if due := waiting.pop((read["family"], read["id"]), None):
                    delays.append(time.perf_counter() - due)
    consumer.close()
    return quantiles(delays, n=100)


def run(broker: str, logs: Path, quick: bool) -> Iterator[Row]:
    seconds = 5 if quick else 30
    for partitions in (1, 4):
        with Service(broker, logs, partitions) as service:
            bare = _delays(service, seconds, "decisions", "decisions")
        with Service(broker, logs, partitions) as service:
            service.worker().ready()
            ours = _delays(service, seconds, "events", "levels")
        what = f"Arrival to level, partitions: {partitions}"
        for name, place in (("median", 49), ("99th percentile", 98)):
            beside = f"a bare round trip: {duration(bare[place])}"
            yield Row(f"{what}, {name}", duration(ours[place]), beside, ours[place] / bare[place])
        yield Row("The same", duration(ours[98]), "the aim: 150 ms", ours[98] / 0.15, at_most=1)
