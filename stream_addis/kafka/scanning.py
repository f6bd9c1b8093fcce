"""Reading committed records between offsets, without a consumer group."""

import time
from collections.abc import AsyncGenerator, Mapping
from contextlib import AbstractAsyncContextManager, aclosing
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from stream_addis.kafka.connection import PATIENCE, Connection

Consumer = Any  # aiokafka has no type annotations.
KafkaRecord = Any
Place = tuple[str, int]  # A topic and a partition.

_QUIET_SECONDS = 10


def place(connection: Connection, name: str, partition: int) -> Place:
    found: Place = TopicPartition(connection.topic(name), partition)
    return found


def reader(connection: Connection, wait_ms: int = 20) -> AbstractAsyncContextManager[Consumer]:
    """`wait_ms` is how long an idle fetch keeps the next one to that broker waiting."""
    return connection.started(
        AIOKafkaConsumer(
            **connection.arguments,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_wait_ms=wait_ms,
            fetch_max_bytes=8 * 2**20,
        )
    )


async def bounds(consumer: Consumer, places: list[Place]) -> dict[Place, tuple[int, int]]:
    """The first offset of each, and the one up to which every transaction has ended."""
    if not consumer.assignment().issuperset(places):
        consumer.assign(places)
        consumer.pause(*places)
        for at in places:
            consumer.seek(at, 0)  # With no position, the consumer would look for one and fail.
    first, end = await consumer.beginning_offsets(places), await consumer.end_offsets(places)
    return {at: (first[at], end[at]) for at in places}


async def scan(
    consumer: Consumer, starts: Mapping[Place, int], ends: Mapping[Place, int] | None
) -> AsyncGenerator[dict[Place, list[KafkaRecord]], None]:
    """With no `ends` it goes on for ever, and gives an empty batch when there is nothing new."""
    left = {at: start for at, start in starts.items() if ends is None or start < ends[at]}
    if not left:
        return
    consumer.assign(list(left))
    for at, start in left.items():
        consumer.seek(at, start)
    advanced = time.monotonic()
    while left:
        # A fetch of nothing but transaction markers moves the position without waking us.
        wait = 250 if ends is None else 10
        batches = await consumer.getmany(timeout_ms=wait, max_records=5000)
        if ends is None:
            if batches:
                advanced = time.monotonic()
            elif time.monotonic() - advanced > _QUIET_SECONDS:
                await consumer.end_offsets(
                    list(left)
                )  # Fails if the broker is gone, not just idle.
                advanced = time.monotonic()
            yield batches
            continue
        for at, before in list(left.items()):
            left[at] = position = await consumer.position(at)
            if position > before:
                advanced = time.monotonic()
            if position >= ends[at]:
                del left[at]
                consumer.pause(at)
                batches[at] = [r for r in batches.get(at, ()) if r.offset < ends[at]]
        if time.monotonic() - advanced > PATIENCE:
            raise TimeoutError(f"no records came from {next(iter(left))[0]}")
        if batches:
            yield batches
            advanced = time.monotonic()


async def scan_one(
    consumer: Consumer, at: Place, start: int, end: int
) -> AsyncGenerator[list[KafkaRecord], None]:
    async with aclosing(scan(consumer, {at: start}, {at: end})) as batches:
        async for batch in batches:
            yield batch[at]


async def scan_backwards(
    consumer: Consumer, at: Place, end: int | None = None
) -> AsyncGenerator[KafkaRecord, None]:
    """The newest record first."""
    first, stable = (await bounds(consumer, [at]))[at]
    end, step = stable if end is None else end, 16
    while end > first:
        start = max(first, end - step)
        window = [record async for batch in scan_one(consumer, at, start, end) for record in batch]
        for record in reversed(window):
            yield record
        end, step = start, min(8 * step, 8192)


async def last_record(consumer: Consumer, at: Place) -> KafkaRecord | None:
    async with aclosing(scan_backwards(consumer, at)) as records:
        return await anext(records, None)
