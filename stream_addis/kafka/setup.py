"""What all the parts of one worker share."""

from dataclasses import dataclass

from stream_addis.kafka.connection import Connection
from stream_addis.kafka.metrics import Metrics
from stream_addis.ledger.settings import Defaults


@dataclass(frozen=True, slots=True)
class Setup:
    connection: Connection
    defaults: Defaults
    partitions: int
    session_timeout: float  # In seconds.
    skip_lost_inputs: bool
    metrics: Metrics
