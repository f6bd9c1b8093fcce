"""The sequence γ, packed into one vector that kernels read.

After the header come γ_0..γ_n, the tails for 0..n and, where a procedure convolves with γ, its
nodes: γ_k = Σ_m first_m·exp(−rate_m·(k − 1)). docs/method.md derives them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from stream_addis.procedures.kernel import Vector, kernel, vector, zeros
from stream_addis.procedures.portable import exp, expm1, log, log_gamma, power

POWER, LOG, GEOMETRIC, EXPLICIT, LORD = range(5)
KINDS = {"power": POWER, "log": LOG, "geometric": GEOMETRIC, "explicit": EXPLICIT, "lord": LORD}

KIND, SHAPE, OFFSET, SCALE, UNUSED, LISTED, NODES, HEADER = range(8)
# Rows of node data. Row POWERS + RADIX·j + v holds r_m^(v·RADIX^j), for four digits j.
RATES, FIRST, LOSS, POWERS = range(4)
RADIX = 32

_TABULATED = 256
_LORD_SCALE = 0.07720838  # As onlineFDR has it. The sequence then sums to 0.976.
_SHAVE = 1.0 - 5e-12  # More than the quadrature's error: nodes never hand out more than γ does.


@dataclass(frozen=True, slots=True)
class Gamma:
    kind: str
    exponent: float = 0.0
    offset: float = 0.0
    q: float = 0.0
    values: tuple[float, ...] = ()


@kernel
def _term(table: Vector, k: int) -> float:
    """γ_k before scaling."""
    kind = table[KIND]
    if kind == POWER:
        return power(k + table[OFFSET], -table[SHAPE])
    if kind == LOG:
        ln = log(k + 1.0)
        return 1.0 / ((k + 1.0) * ln * ln)
    if kind == GEOMETRIC:
        return exp(table[SHAPE] * (k - 1))
    if kind == LORD:
        return log(max(k, 2) * 1.0) * exp(-math.sqrt(log(k * 1.0))) / k
    return 0.0


@kernel
def _terms_after(table: Vector, k: int) -> float:
    """The sum of the unscaled terms after k, by Euler-Maclaurin. Needs k of 256 or more."""
    kind = table[KIND]
    if kind == POWER:
        s = table[SHAPE]
        x = k + 1.0 + table[OFFSET]
        y = 1.0 / (x * x)
        rest = 1.0 - (s + 1.0) * (s + 2.0) * y / 60.0 * (1.0 - (s + 3.0) * (s + 4.0) * y / 42.0)
        return power(x, -s) * (x / (s - 1.0) + 0.5 + s * rest / (12.0 * x))
    if kind == LOG:
        x = k + 2.0
        ln = log(x)
        third = (6.0 + (22.0 + (36.0 + 24.0 / ln) / ln) / ln) / (720.0 * x * x)
        return 1.0 / ln + (0.5 + ((1.0 + 2.0 / ln) / 12.0 - third) / x) / (x * ln * ln)
    if kind == GEOMETRIC:
        return exp(table[SHAPE] * k) / table[SCALE]
    if kind == LORD:
        x = k + 1.0
        ln = log(x)
        y = math.sqrt(ln)
        integral = 2.0 * (6.0 + y * (6.0 + y * (3.0 + y)))
        return exp(-y) * (integral + (0.5 * ln + (ln + 0.5 * y - 1.0) / (12.0 * x)) / x)
    return 0.0


@kernel
def gamma_at(table: Vector, k: int) -> float:
    if k <= table[LISTED]:
        return table[HEADER + k]
    return table[SCALE] * _term(table, k)


@kernel
def tail_after(table: Vector, k: int) -> float:
    """1 − γ_1 − … − γ_k, without cancellation."""
    listed = int(table[LISTED])
    if k <= listed:
        return table[HEADER + listed + 1 + k]
    return table[UNUSED] + table[SCALE] * _terms_after(table, k)


@kernel
def node_row(table: Vector, row: int) -> Vector:
    nodes = int(table[NODES])
    start = HEADER + 2 * (int(table[LISTED]) + 1) + row * nodes
    return table[start : start + nodes]


@lru_cache(maxsize=256)
def build_table(gamma: Gamma, with_nodes: bool) -> Vector:
    """The packed form of a sequence. Families with the same γ share one, and only read it."""
    header = zeros(HEADER)
    header[KIND] = KINDS[gamma.kind]
    header[SHAPE] = log(gamma.q) if gamma.kind == "geometric" else gamma.exponent
    header[OFFSET] = gamma.offset
    header[SCALE] = {"geometric": 1.0 - gamma.q, "lord": _LORD_SCALE}.get(gamma.kind, 1.0)
    terms = list(gamma.values) or [_term(header, k) for k in range(1, _TABULATED + 1)]
    header[LISTED] = len(terms)
    sums = [_terms_after(header, len(terms))]
    for term in reversed(terms):
        sums.append(sums[-1] + term)
    total = sums[-1]
    if gamma.kind in ("power", "log") or (gamma.kind == "explicit" and total > 1.0):
        header[SCALE] = 1.0 / total
    scale = header[SCALE]
    if gamma.kind in ("explicit", "lord"):
        header[UNUSED] = max(0.0, 1.0 - scale * total)
    body = [0.0, *(scale * t for t in terms), *(header[UNUSED] + scale * s for s in reversed(sums))]
    if with_nodes and gamma.kind == "explicit":
        header[NODES] = len(terms)
    elif with_nodes:
        rates, first = _nodes(gamma, scale)
        header[NODES] = len(rates)
        body += [*rates, *first, *(-expm1(-rate) for rate in rates), *_powers(rates)]
    return vector([*header, *body])


def _powers(rates: list[float]) -> list[float]:
    steps = [digit * RADIX**place for place in range(4) for digit in range(RADIX)]
    # A product of four entries must not be subnormal, which is slow.
    return [exp(-r * step) if r * step < 140.0 else 0.0 for step in steps for r in rates]


def _nodes(gamma: Gamma, scale: float) -> tuple[list[float], list[float]]:
    """The trapezoid rule, in u = ln(rate), on γ's representation as a Laplace transform."""
    if gamma.kind == "geometric":
        return [-log(gamma.q)], [scale]
    step, count = (0.3, 139) if gamma.kind == "power" and gamma.exponent <= 2.0 else (0.2, 209)
    grid = [-37.6 + step * m for m in range(count)]
    rates = [exp(u) for u in grid]
    if gamma.kind == "power":
        norm = log_gamma(gamma.exponent)
        density = [exp(gamma.exponent * u - (gamma.offset + 1.0) * exp(u) - norm) for u in grid]
    else:
        density = _mixture_of_powers(gamma.kind, grid)
    first = [_SHAVE * scale * step * value for value in density]
    if gamma.kind == "lord":
        # γ_1 lies off the curve of the other terms. A node that lasts one step makes up for it.
        rates.append(1000.0)
        first.append(_SHAVE * scale * log(2.0) - math.fsum(first))
    return rates, first


def _mixture_of_powers(kind: str, grid: list[float]) -> list[float]:
    """Node densities of a sequence ∫ f(v)·(k + b)^−(1+v) dv, integrating over ln v."""
    step = 0.0625
    offset = 1.0 if kind == "log" else 0.0
    mixture = []
    for n in range(-352, 90):
        v = exp(step * n)
        if kind == "log":
            f = v
        else:  # The derivative of the Lévy density, whose transform is exp(−√x).
            f = (0.25 / v - 1.5) * exp(-0.25 / v) / (2.0 * v * v * math.sqrt(math.pi * v))
        if f:
            mixture.append((1.0 + v, step * v * f, log_gamma(1.0 + v)))
    density = []
    for u in grid:
        first_step = (offset + 1.0) * exp(u)
        density.append(math.fsum(w * exp(s * u - first_step - norm) for s, w, norm in mixture))
    return density
