"""The errors that a user or an operator can mend. Each message says how."""


class StreamAddisError(Exception):
    """Base of every error that stream-addis raises on purpose."""


class SettingsError(StreamAddisError, ValueError):
    """A setting or an argument is not allowed. The message names it."""


class InputError(StreamAddisError):
    """An input cannot be read at all."""


class StorageError(StreamAddisError):
    """A journal, snapshot or state folder is damaged, locked, full or of a later version."""


class BrokerError(StreamAddisError):
    """Kafka cannot be reached, refuses us, or has topics that do not fit."""


class NoAnswerError(BrokerError, TimeoutError):
    """A client's call timed out. Its event may still count, and repeating the call is safe."""


class RefusedError(StreamAddisError):
    """An event became a dead letter. `reason` is the dead letter's stable code."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message
