"""The 16 studies of Fischer, Bofill Roig and Brannath (arXiv:2301.11711), under their names.

The settings are those of the results in github.com/fischer23/Adaptive-Discard-Graph. For the FDR
studies, these differ from the paper's text.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stream_addis.simulation.scenario import Scenario
from stream_addis.simulation.study import Contenders, Study, by_procedure

_TESTS = 100
_BASE = Scenario(tests=_TESTS, effect=3.0, null_mean=-0.5, correlation=0.5)
_BATCHES = (1, 5, 10, 20)
# The authors scale the log sequence so that it sums to 1.023, which the `log` kind cannot copy.
# Its first 100 terms sum to less than 1, and no study needs more.
_LOG = [1 / (2.06227 * k * math.log(k) ** 2) for k in range(2, _TESTS + 2)]
_GAMMAS: dict[str, tuple[str, dict[str, Any]]] = {
    "logq": ("log gamma", {"kind": "explicit", "values": _LOG}),
    "q_1_6": ("power gamma 1.6", {"kind": "power", "exponent": 1.6}),
    "q_2": ("power gamma 2", {"kind": "power", "exponent": 2.0}),
}
_SQUARE = _GAMMAS["q_2"][1]
_DISCARDING: dict[str, Any] = {"tau": 0.8, "lambda": 0.16}
_ADAPTIVE: dict[str, Any] = {"tau": 1.0, "lambda": 0.2}


def _study(
    name: str, title: str, base: Scenario, varied: str, values: tuple[Any, ...], of: Contenders
) -> Study:
    cells = [
        (replace(base, share=tenths / 10, **{varied: value}), of)
        for value in values
        for tenths in range(1, 10)
    ]
    return Study(name, title, cells, rate=name.partition("_")[0].lower())


def _spending_studies() -> Iterator[Study]:
    def contenders(gamma: dict[str, Any], *more: str) -> Contenders:
        names = ("addis-spending", *more, "addis-graph-u")
        return by_procedure(*names, alpha=0.2, gamma=gamma, **_DISCARDING)

    def batches(name: str, what: str, base: Scenario, gamma: dict[str, Any] = _SQUARE) -> Study:
        of = contenders(gamma, "closed-addis-spending")
        return _study(f"FWER_{name}", f"Batches, {what}", base, "batch", _BATCHES, of)

    for name, (what, gamma) in _GAMMAS.items():
        yield batches(f"gamma_{name}", what, _BASE, gamma)
    for k in (0, 1, 2):
        yield batches(f"mu_N_{k}", f"null mean {-k}", replace(_BASE, null_mean=float(-k)))
    for k in (2, 8):
        yield batches(f"rho_{k}", f"correlation {k / 10}", replace(_BASE, correlation=k / 10))
    for name, trend in (("incr", "rising"), ("decr", "falling")):
        base, title = replace(_BASE, batch_trend=trend), f"Batches of {trend} size"
        of = contenders(_SQUARE)
        yield _study(f"FWER_{name}_batches", title, base, "batch", (1, 2, 5, 10), of)


def _correlation_studies() -> Iterator[Study]:
    base = replace(_BASE, batch=10, null_mean=0.0)
    common: dict[str, Any] = {"alpha": 0.2, "gamma": _SQUARE, "weights": "renormalised"}
    for name, varied, values, thresholds in (
        ("batch", "batch", _BATCHES, _ADAPTIVE),
        ("rho", "correlation", (0.3, 0.5, 0.7, 0.9), _ADAPTIVE),
        ("mu_N", "null_mean", (0.0, -0.5, -1.0, -2.0), _DISCARDING),
    ):
        of = {
            **by_procedure("addis-graph", **common, **thresholds),
            **by_procedure("adaptive-graph-corr", **common, **_ADAPTIVE),
        }
        title = f"Using the correlation, by {varied.replace('_', ' ')}"
        yield _study(f"FWER_corr_{name}", title, base, varied, values, of)


def _fdr_studies() -> Iterator[Study]:
    base = replace(_BASE, correlation=0.0, durations="fixed")
    for name, (what, gamma) in _GAMMAS.items():
        common: dict[str, Any] = {"w0": 0.05, "tau": 0.5, "lambda": 0.25, "gamma": gamma}
        of = {
            **by_procedure("addis-star", **common),
            **by_procedure("fdr-addis-graph", weights="renormalised", **common),
        }
        title = f"Overlapping tests, {what}"
        yield _study(f"FDR_gamma_{name}", title, base, "concurrent", (0.0, 1.0, 2.0, 5.0), of)


def published_studies() -> list[Study]:
    return [*_spending_studies(), *_correlation_studies(), *_fdr_studies()]
