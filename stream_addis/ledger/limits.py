"""Bounds on what one ledger holds.

They decide what is refused, so they are part of the journal's format: with other limits the same
journal could fold to other outputs.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Limits:
    families: int = 1_000_000
    # The others are for each family.
    held: int = 1_000_000
    waiting: int = 500_000
    waiting_bytes: int = 256 * 2**20
    groups: int = 1_000
    earmarks: int = 100_000
