"""What a platform does during a fault run: it goes on sending events and reading outputs."""

import json
import random
import threading
import time

from confluent_kafka import Producer

from stream_addis.kafka.topics import partition_of
from tests.support.service import OUTPUTS
from tests.support.streams import timed_events

_TOPIC_OF = {
    "hypothesis_arrived": "hypothesis-arrivals",
    "p_value_observed": "p-values",
    "test_completed": "test-completions",
}
ROUTES = ("ordered", "forwarded", "split")
_FAMILIES = 8  # For each route.


class Traffic(threading.Thread):
    """Families named "ordered" go to their own partition of `events`, "forwarded" ones to where
    librdkafka puts them, and "split" ones to the three topics. Some inputs are repeated or bad."""

    def __init__(self, service, seed, rate=300):
        super().__init__(daemon=True)
        self.acknowledged = []  # (topic, partition, offset)
        self.failures = []
        self.in_order = []  # The events whose order does not depend on timing.
        self.seen = []  # Outputs as they were first read.
        self._service, self._seed, self._rate = service, seed, rate
        self._stopping = threading.Event()

    def finish(self):
        self._stopping.set()
        self.join(300)
        assert not self.is_alive()
        assert not self.failures

    def run(self):
        service, rng = self._service, random.Random(self._seed)
        options = {"enable.idempotence": True, "reconnect.backoff.max.ms": 500}
        producer = Producer({**service.settings, **options, "message.timeout.ms": 0})
        consumer, _ = service.consumer(OUTPUTS)
        names = [f"{route}-{n}" for route in ROUTES for n in range(_FAMILIES)]
        streams = [timed_events(name, 10**9, self._seed) for name in names]
        while not self._stopping.is_set():
            for _ in range(self._rate // 20):
                event = next(rng.choice(streams))
                self._send(producer, event)
                if rng.random() < 0.02:
                    self._send(producer, event)
                if rng.random() < 0.01:
                    self._send(producer, {**event, "misspelt": True})
            producer.poll(0)
            self.seen += [m.value() for m in consumer.consume(10_000, 0) if not m.error()]
            time.sleep(0.05)
        if producer.flush(240):
            self.failures.append("some events were never acknowledged")
        consumer.close()

    def _send(self, producer, event):
        family, service = event["family"], self._service
        route = family.partition("-")[0]
        name = _TOPIC_OF[event["type"]] if route == "split" else "events"
        where = (
            {} if route == "forwarded" else {"partition": partition_of(family, service.partitions)}
        )
        if route != "split":
            self.in_order.append(event)
        producer.produce(
            service.prefix + name, json.dumps(event), family, on_delivery=self._note, **where
        )

    def _note(self, error, message):
        if error:
            self.failures.append(error)
        else:
            self.acknowledged.append((message.topic(), message.partition(), message.offset()))
