"""The procedures: which formula each uses, what it takes, and its defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stream_addis.procedures import rules
from stream_addis.procedures.gamma import Gamma


@dataclass(frozen=True, slots=True)
class Procedure:
    rule: int
    # The settings it has besides alpha, with their defaults. `w0` is given as a share of alpha.
    defaults: Mapping[str, Any]
    # The fields of an arrival that it honours, besides those about conflicts.
    steering: tuple[str, ...] = ()
    # Thresholds that are part of its definition. They may be stated, but not changed.
    fixed: Mapping[str, float] = field(default_factory=dict)
    releases_in_order: bool = False
    releases_whole_batches: bool = False
    refuses_conflicts: bool = False

    @property
    def caps_level(self) -> bool:
        return self.rule in (rules.FDR_GRAPH, rules.STAR)

    @property
    def needs_falling_gamma(self) -> bool:
        return self.rule in _COUNTING


_COUNTING = (
    rules.GRAPH_U,
    rules.SPENDING,
    rules.CLOSED_SPENDING,
    rules.STAR,
    rules.LORD,
    rules.EXHAUSTIVE,
)
PACED_GAMMA = {"kind": "power", "exponent": 1.3, "offset": 100.0}
_POWER_GAMMA = {"kind": "power", "exponent": 1.6}
_LORD_GAMMA = {"kind": "lord"}
_ADDIS = {"tau": 0.8, "lambda": 0.3, "gamma": _POWER_GAMMA}
_TIAN_RAMDAS = {"tau": 0.5, "lambda": 0.25, "gamma": _POWER_GAMMA}
_THRESHOLDS = ("tau", "lambda", "sequential")
_EDGES = ("priority", "group", "pass_to")
_PLAIN = {"tau": 1.0, "lambda": 0.0}

PROCEDURES: dict[str, Procedure] = {
    "fdr-addis-graph": Procedure(
        rules.FDR_GRAPH, {**_ADDIS, "weights": "paced", "w0": 1.0}, _THRESHOLDS + _EDGES
    ),
    "addis-graph": Procedure(rules.GRAPH, {**_ADDIS, "weights": "paced"}, _THRESHOLDS + _EDGES),
    "addis-graph-u": Procedure(rules.GRAPH_U, _ADDIS, _THRESHOLDS, releases_in_order=True),
    "closed-addis-graph": Procedure(
        rules.CLOSED_GRAPH, _ADDIS, _THRESHOLDS, releases_in_order=True
    ),
    "adaptive-graph-corr": Procedure(
        rules.GRAPH,
        {"lambda": 0.3, "gamma": _POWER_GAMMA, "weights": "paced", "correlation": None},
        (*_EDGES, "loading"),
        {"tau": 1.0},
        releases_whole_batches=True,
    ),
    "addis-spending": Procedure(rules.SPENDING, _ADDIS, _THRESHOLDS, releases_in_order=True),
    "closed-addis-spending": Procedure(
        rules.CLOSED_SPENDING, _ADDIS, _THRESHOLDS, releases_in_order=True
    ),
    "addis-star": Procedure(rules.STAR, {**_TIAN_RAMDAS, "w0": 0.5}, _THRESHOLDS),
    "saffron": Procedure(
        rules.STAR,
        {"lambda": 0.5, "gamma": _POWER_GAMMA, "w0": 0.5},
        ("lambda", "sequential"),
        {"tau": 1.0},
    ),
    "lord": Procedure(rules.LORD, {"gamma": _LORD_GAMMA, "w0": 0.1}, ("sequential",), _PLAIN),
    "lond": Procedure(rules.LOND, {"gamma": _LORD_GAMMA}, ("sequential",), _PLAIN),
    "alpha-spending": Procedure(rules.BONFERRONI, {"gamma": _LORD_GAMMA}, ("sequential",), _PLAIN),
    "online-fallback": Procedure(rules.FALLBACK, {"gamma": _LORD_GAMMA}, ("sequential",), _PLAIN),
    "exhaustive-addis": Procedure(
        rules.EXHAUSTIVE, _TIAN_RAMDAS, releases_in_order=True, refuses_conflicts=True
    ),
    "uncorrected": Procedure(rules.UNCORRECTED, {}, ("sequential",), _PLAIN),
}


@dataclass(frozen=True, slots=True)
class Parameters:
    """The numbers of one family's procedure, complete and already checked."""

    procedure: str
    alpha: float
    w0: float
    tau: float
    lam: float
    weights: str | None
    gamma: Gamma
    correlation: float | None
