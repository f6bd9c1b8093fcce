"""What the worker is measured beside. Each prints its CPU seconds, start-up apart.

python -m benchmarks.kafka.baselines batched|sent|faust BROKER PREFIX EVENTS
"""

import asyncio
import json
import os
import sys
import tempfile
import time
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

_INPUTS = ("hypothesis-arrivals", "p-values", "test-completions")


async def bare(broker: str, prefix: str, events: int, *, batched: bool) -> None:
    """`getmany` in, and `send` or the cheaper `send_batch` out. Nothing is parsed or compressed.

    Like the worker, it writes one record for each arrival and each p-value.
    """
    names = [prefix + name for name in _INPUTS]
    consumer = AIOKafkaConsumer(*names, bootstrap_servers=broker, auto_offset_reset="earliest")
    async with consumer, AIOKafkaProducer(bootstrap_servers=broker, max_batch_size=2**18) as out:
        began, topic = time.process_time(), prefix + "levels"
        while events > 0:
            for at, records in (await consumer.getmany(timeout_ms=1000)).items():
                events -= len(records)
                if at.topic == names[-1]:
                    continue
                if not batched:
                    for record in records:
                        await out.send(topic, record.value, record.key, at.partition)
                    continue
                batch = out.create_batch()
                for record in records:
                    if batch.append(key=record.key, value=record.value, timestamp=None) is None:
                        await out.send_batch(batch, topic, partition=at.partition)
                        batch = out.create_batch()
                        batch.append(key=record.key, value=record.value, timestamp=None)
                await out.send_batch(batch, topic, partition=at.partition)
        await out.flush()
        print(time.process_time() - began)


async def plain_faust(broker: str, prefix: str, events: int) -> None:
    """An agent as Faust's manual would have it: one Table write and one send for each event."""
    import faust

    app = faust.App(
        prefix + "plain",
        broker=f"kafka://{broker}",
        store="memory://",
        datadir=tempfile.gettempdir(),
        web_enabled=False,
        topic_disable_leader=True,
        topic_allow_declare=False,
        value_serializer="raw",
    )
    changelog = app.topic(prefix + "snapshots", acks=False)
    table = app.Table("counts", default=int, changelog_topic=changelog)
    levels = app.topic(prefix + "levels")

    async def count(stream: Any) -> None:
        left, began = events, None
        async for value in stream:
            began = began or time.process_time()
            event = json.loads(value)
            table[event["family"]] += 1
            await levels.send(key=event["family"], value=value)
            left -= 1
            if not left:
                await app.producer.flush()
                print(time.process_time() - began, flush=True)
                os._exit(0)

    app.agent(app.topic(*(prefix + name for name in _INPUTS)))(count)
    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    which, address, topic_prefix, total = sys.argv[1:]
    if which == "faust":
        asyncio.run(plain_faust(address, topic_prefix, int(total)))
    else:
        asyncio.run(bare(address, topic_prefix, int(total), batched=which == "batched"))
