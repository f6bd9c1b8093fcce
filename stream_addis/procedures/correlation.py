"""What a batch with a shared control gets back under `adaptive-graph-corr` (Definition 3).

Test j's statistic is l_j·F + √(1 − l_j²)·noise, so given the common factor F the tests are
independent and α_j^c is one integral over F. A fixed grid keeps the result reproducible.
"""

import math

from stream_addis.procedures.kernel import Vector, kernel
from stream_addis.procedures.portable import LOG_ROOT_TWO_PI, exp, normal_tail, normal_threshold

MAX_LOADING = 0.99
_LOWEST, _HIGHEST = -6.0, 9.0  # Mass outside is not given back, which is the safe side.
WORK_SIZE = 640  # Twice the grid's length at MAX_LOADING.


@kernel
def overlaps(levels: Vector, loadings: Vector, out: Vector, work: Vector) -> None:
    """α_j − α_j^c for the spent tests of one batch, in index order.

    That is the chance, under the null, that test j and an earlier one of them both reject.
    """
    if len(levels) < 2:
        for j in range(len(levels)):
            out[j] = 0.0
        return
    steepest = 0.1
    for j in range(len(levels)):
        steepest = max(steepest, loadings[j])
    step = min(0.5, math.sqrt(1.0 - steepest * steepest) / steepest / 3.0)
    points = int((_HIGHEST - _LOWEST) / step) + 1
    weight = work[:points]
    any_before = work[points : 2 * points]
    for n in range(points):
        factor = _LOWEST + step * n
        weight[n] = step * exp(-0.5 * factor * factor - LOG_ROOT_TWO_PI)
        any_before[n] = 0.0
    for j in range(len(levels)):
        both = 0.0
        if levels[j] > 0.0:
            threshold = normal_threshold(levels[j])
            spread = math.sqrt(1.0 - loadings[j] * loadings[j])
            for n in range(points):
                rejects = normal_tail((threshold - loadings[j] * (_LOWEST + step * n)) / spread)
                both += weight[n] * any_before[n] * rejects
                any_before[n] += (1.0 - any_before[n]) * rejects
        out[j] = min(both, levels[j])
