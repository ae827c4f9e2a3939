"""The two Bessel functions of Clarke's model. Importing SciPy's takes longer than making a plan."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# From here on, this many terms of the asymptotic series of I0 reach double precision.
_ASYMPTOTIC_FROM, _ASYMPTOTIC_TERMS = 40.0, 12
# Below that, I0 is expanded about points this close, to this many terms.
_POINTS_PER_UNIT, _TAYLOR_TERMS = 64, 6


def j0(x: float) -> float:
    """The mean of ``cos(x sin(angle))``. The midpoint rule is exact with more nodes than `x`."""
    nodes = int(abs(x)) + 32
    return float(np.cos(x * np.sin(np.pi * (np.arange(nodes) + 0.5) / nodes)).mean())


def i0e(x: Floats) -> Floats:
    """``exp(-x) * I0(x)`` for ``x >= 0``."""
    result, small = np.empty_like(x), x < _ASYMPTOTIC_FROM
    scaled = x[small] * _POINTS_PER_UNIT
    nearest = np.rint(scaled)
    point = nearest.astype(np.intp)
    result[small] = _horner([terms.take(point) for terms in _taylor_terms()], scaled - nearest)
    inverse = 1 / x[~small]
    terms = np.cumprod([1, *((2 * k - 1) ** 2 / (8 * k) for k in range(1, _ASYMPTOTIC_TERMS))])
    result[~small] = _horner(list(terms), inverse) * np.sqrt(inverse / (2 * np.pi))
    return result


@cache
def _taylor_terms() -> list[Floats]:
    """By power and point, from ``i0e(x) = mean(exp(x * (cos(angle) - 1)))`` over a half turn."""
    exponent = (np.cos(np.pi * (np.arange(32) + 0.5) / 32) - 1) / _POINTS_PER_UNIT
    integrand = np.exp(np.outer(np.arange(_ASYMPTOTIC_FROM * _POINTS_PER_UNIT + 1), exponent))
    return [
        integrand @ (exponent**power / (exponent.size * math.factorial(power)))
        for power in range(_TAYLOR_TERMS)
    ]


def _horner(terms: list[Floats], x: Floats) -> Floats:
    total = terms[-1] * x
    for term in terms[-2:0:-1]:
        total += term
        total *= x
    return total + terms[0]
