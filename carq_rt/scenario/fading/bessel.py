"""The two Bessel functions of Clarke's model. Importing SciPy's takes longer than making a plan."""

from carq_rt.deferred import Floats, np

# From here on, this many terms of the asymptotic series of I0 reach double precision.
_ASYMPTOTIC_FROM, _ASYMPTOTIC_TERMS = 40.0, 12


def j0(x: float) -> float:
    """The mean of ``cos(x sin(angle))``. The midpoint rule is exact with more nodes than `x`."""
    nodes = int(abs(x)) + 32
    return float(np.cos(x * np.sin(np.pi * (np.arange(nodes) + 0.5) / nodes)).mean())


def i0e(x: Floats) -> Floats:
    """``exp(-x) * I0(x)`` for ``x >= 0``, also where I0 alone would overflow."""
    result, small = np.empty_like(x), x < _ASYMPTOTIC_FROM
    result[small] = np.i0(x[small]) * np.exp(-x[small])
    terms = np.cumprod([1, *((2 * k - 1) ** 2 / (8 * k) for k in range(1, _ASYMPTOTIC_TERMS))])
    result[~small] = np.polyval(terms[::-1], 1 / x[~small]) / np.sqrt(2 * np.pi * x[~small])
    return result
