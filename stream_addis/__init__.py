"""False discovery control for an endless stream of A/B tests.

The names listed here are the public interface. Every submodule is internal.
"""

from importlib import import_module

from stream_addis.errors import (
    BrokerError,
    NoAnswerError,
    RefusedError,
    SettingsError,
    StorageError,
    StreamAddisError,
)

TYPE_CHECKING = False  # Spares the command line the import of `typing`.
if TYPE_CHECKING:
    from stream_addis.kafka.blocking import BlockingClient
    from stream_addis.kafka.client import Client
    from stream_addis.ledger.api import Ledger
    from stream_addis.ledger.arrays import levels
    from stream_addis.ledger.events import (
        FamilyConfigured,
        HypothesisArrived,
        PValueObserved,
        Summary,
        TestCompleted,
    )
    from stream_addis.ledger.outputs import DeadLetter, Decision, LevelAssigned
    from stream_addis.ledger.settings import Settings
    from stream_addis.ledger.status import Status

__all__ = [
    "BlockingClient",
    "BrokerError",
    "Client",
    "DeadLetter",
    "Decision",
    "FamilyConfigured",
    "HypothesisArrived",
    "Ledger",
    "LevelAssigned",
    "NoAnswerError",
    "PValueObserved",
    "RefusedError",
    "Settings",
    "SettingsError",
    "Status",
    "StorageError",
    "StreamAddisError",
    "Summary",
    "TestCompleted",
    "levels",
]

# Each name is imported on first use, so that nobody waits for parts they do not need.
_HOMES = {
    "kafka.blocking": ("BlockingClient",),
    "kafka.client": ("Client",),
    "ledger.api": ("Ledger",),
    "ledger.arrays": ("levels",),
    "ledger.events": (
        "FamilyConfigured",
        "HypothesisArrived",
        "PValueObserved",
        "Summary",
        "TestCompleted",
    ),
    "ledger.outputs": ("DeadLetter", "Decision", "LevelAssigned"),
    "ledger.settings": ("Settings",),
    "ledger.status": ("Status",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
