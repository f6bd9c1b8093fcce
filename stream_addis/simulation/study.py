"""A study: scenarios, each with the procedures to try on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stream_addis.simulation.scenario import Scenario

# Settings by the name that results show.
Contenders = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, slots=True)
class Study:
    name: str
    title: str
    cells: list[tuple[Scenario, Contenders]]
    trials: int = 1000
    power: str = "power"
    """The measure of power to plot."""
    rate: str | None = None
    """The error rate to plot, if not the one that each procedure promises."""


def by_procedure(*names: str, **settings: Any) -> Contenders:
    return {name: {"procedure": name, **settings} for name in names}
