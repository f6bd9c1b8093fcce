"""Digests of what events say, by which a retry is told from a contradiction.

Stored state holds them, so their form must never change.
"""

import json
from collections.abc import Mapping
from typing import Any

import msgspec
import xxhash

from stream_addis.ledger.records import NO_DETAILS, Details, Event

_canonical = json.JSONEncoder(sort_keys=True, check_circular=False).encode
_NAMES = tuple("lambda" if name == "lam" else name for name in Details.__struct_fields__)
_USUAL = msgspec.structs.astuple(NO_DETAILS)


def digest(content: Mapping[str, Any]) -> int:
    """32 bits, and 0 for no content."""
    stated = {key: value for key, value in content.items() if value is not None}
    return xxhash.xxh32_intdigest(_canonical(stated).encode()) if stated else 0


def digest_of_result(summary: int | None, meta: dict[str, Any] | None) -> int:
    return digest({"summary": summary, "meta": meta})


def stated_details(details: Details) -> dict[str, Any]:
    """The fields that differ from their defaults, under the names that users know."""
    fields = zip(_NAMES, msgspec.structs.astuple(details), _USUAL, strict=True)
    stated = {name: value for name, value, usual in fields if value != usual}
    if details.conflicts_with:
        stated["conflicts_with"] = sorted(details.conflicts_with)
    return stated


def add_details(arrival: Event, details: Details) -> None:
    if stated := stated_details(details):
        arrival.details, arrival.digest = details, digest(stated)
