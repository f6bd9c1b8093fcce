"""Hands inputs to a state folder or to Kafka, and says what came of them."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from stream_addis.cli.main import ACCEPTED, DEAD_LETTERS
from stream_addis.cli.printing import Printer
from stream_addis.cli.terminal import counted, say
from stream_addis.embedded.service import Service
from stream_addis.ledger.book import Input
from stream_addis.ledger.settings import Defaults

if TYPE_CHECKING:
    from stream_addis.kafka.connection import Connection


def to_state(
    folder: Path,
    defaults: Defaults,
    batches: Iterable[list[Input]],
    form: str,
    *,
    retry_refused: bool,
) -> int:
    with Service(folder, defaults, warn=say, retry_refused=retry_refused) as service:
        printer = Printer(form)
        for inputs in batches:
            printer.print(service.apply(inputs))
    if service.skipped:
        say(f"Skipped {counted(service.skipped, 'input')} that this state folder has already seen.")
    status = printer.finish(service.book)
    if service.skipped_refused:
        say(
            f"{service.skipped_refused:,} of those skipped became dead letters before: see `log`. "
            "If the cause has gone, add --retry-refused."
        )
        return DEAD_LETTERS
    return status


def to_broker(
    connection: "Connection", batches: Iterable[list[Input]], form: str, *, split: bool = False
) -> int:
    from stream_addis.kafka.reading import blocking
    from stream_addis.kafka.sending import send

    printer, events, untimed = Printer(form), 0, 0
    try:
        for sent in blocking(send(connection, batches, split=split)):
            events, untimed = events + sent.events, untimed + sent.untimed
            printer.print([*sent.refused])
    except BaseException:
        if events:
            say(f"Stopped after {counted(events, 'event')}. Sending them all again is harmless.")
        raise
    if split and untimed:
        say(
            f'Warning: {counted(untimed, "event")} had no "at", and now count as happening today. '
            "Without --split, the order of the file is kept."
        )
    refused = printer.dead_letters
    say(
        f"Published {counted(events, 'event')}"
        + (f"; {counted(refused, 'malformed input')} not sent." if refused else ".")
    )
    return DEAD_LETTERS if refused else ACCEPTED
