"""Puts events on the input topics, and waits for a worker to get through them."""

from collections.abc import Iterable

from confluent_kafka import Producer

from tests.support.service import Service, Worker, eventually

_TOPIC_OF = {b"h": "hypothesis-arrivals", b"p": "p-values", b"t": "test-completions"}
_TYPE_AT = len('{"type":"')


def feed(service: Service, events: Iterable[tuple[str, bytes]], *, split: bool = True) -> int:
    """Each event comes with its family."""
    producer = Producer({**service.settings, "partitioner": "murmur2_random", "linger.ms": 50})
    count = 0
    for count, (family, line) in enumerate(events, 1):
        name = _TOPIC_OF[line[_TYPE_AT : _TYPE_AT + 1]] if split else "events"
        producer.produce(service.prefix + name, line, family)
        if count % 50_000 == 0:
            producer.flush()
    producer.flush()
    return count


def handled(worker: Worker, events: int) -> dict[str, float]:
    """The worker's metrics, once it has published the outputs of this many events."""

    def done() -> dict[str, float] | None:
        metrics = worker.metrics()
        return metrics if metrics["events_total"] >= events else None

    found: dict[str, float] = eventually(done, f"{events} events", 3600, every=0.5)
    assert not found["refused_total"]
    return found
