"""Publishes a partition's outputs, each exactly once."""

from typing import NoReturn

from stream_addis.errors import StorageError
from stream_addis.kafka import progress, topics
from stream_addis.kafka.folding import Folded, PartitionLedger
from stream_addis.kafka.progress import Progress
from stream_addis.kafka.scanning import last_record, place, reader
from stream_addis.kafka.setup import Setup
from stream_addis.kafka.snapshot_table import SnapshotTable
from stream_addis.kafka.transactions import Message, Writer, fenced_writer
from stream_addis.ledger import snapshots
from stream_addis.ledger.outputs import encode


class Publisher:
    def __init__(self, setup: Setup, ledger: PartitionLedger, table: SnapshotTable) -> None:
        self.is_working = False
        self._setup = setup
        self._ledger = ledger
        self._table = table

    async def run(self) -> NoReturn:
        """Until an error, after which it can be run again."""
        ledger = self._ledger
        async with fenced_writer(self._setup.connection, "publisher", ledger.partition) as writer:
            ledger.note_published(await self._settled_progress())
            self.is_working = True
            try:
                while True:
                    while not ledger.outbox:
                        if snapshots.worth_taking(ledger.book, ledger.unsaved):
                            self.save_snapshot()
                        await ledger.change()
                    await self._publish(writer, list(ledger.outbox))
            finally:
                self.is_working = False

    def save_snapshot(self) -> None:
        """Does nothing while outputs wait: recovery from the snapshot would not make them again."""
        ledger = self._ledger
        if ledger.unsaved and not ledger.outbox:
            self._table.save(ledger.mark, snapshots.take(ledger.book))
            ledger.unsaved = 0

    async def _publish(self, writer: Writer, folded: list[Folded]) -> None:
        """The commit protocol: outputs, progress, commit, and only then a snapshot."""
        ledger, partition = self._ledger, self._ledger.partition
        mark, covered, snapshot = ledger.mark, ledger.unsaved, None
        if snapshots.worth_taking(ledger.book, covered):
            snapshot = snapshots.take(ledger.book)
        messages = _by_topic(folded)
        async with writer.transaction():
            writer.announce(topics.PROGRESS, partition)
            ends = await writer.write([(name, partition, sent) for name, sent in messages.items()])
            reached = Progress(
                number=folded[-1].number,
                inputs=folded[-1].inputs,
                outputs=ledger.published.outputs | dict(zip(messages, ends, strict=True)),
            )
            await writer.write([(topics.PROGRESS, partition, [(progress.KEY, reached.encoded())])])
        ledger.note_published(reached)
        for record in folded:
            self._setup.metrics.count(record.events, record.outputs, record.oldest)
        if snapshot is not None:
            self._table.save(mark, snapshot)
            ledger.unsaved -= covered

    async def _settled_progress(self) -> Progress:
        connection, partition = self._setup.connection, self._ledger.partition
        async with reader(connection) as consumer:
            found = await progress.read(consumer, connection, partition)
            is_lost = found.number < self._ledger.published.number
            for name in () if found.number else topics.OUTPUTS:
                is_lost |= bool(await last_record(consumer, place(connection, name, partition)))
        if is_lost:
            raise StorageError(
                f"{connection.topic(topics.PROGRESS)}[{partition}] does not account for the "
                "outputs already published, which would be repeated. Restore it from a backup, or "
                "delete it and the three output topics, run `topics create`, and the workers will "
                "publish everything again."
            )
        return found


def _by_topic(folded: list[Folded]) -> dict[str, list[Message]]:
    messages: dict[type, list[Message]] = {kind: [] for kind in topics.OF_OUTPUT}
    for record in folded:
        for output in record.outputs:
            family = output.family
            messages[type(output)].append((family.encode() if family else None, encode(output)))
    return {name: messages[kind] for kind, name in topics.OF_OUTPUT.items() if messages[kind]}
