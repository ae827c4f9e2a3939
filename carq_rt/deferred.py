"""Array types, and NumPy and SciPy imported on first use, so that plans and nodes load quickly."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Complexes", "Floats", "Indices", "np", "special"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> object:
        # Tools such as doctest probe every global for private attributes.
        return getattr(object if name.startswith("_") else import_module(self._module), name)


if TYPE_CHECKING:
    import numpy as np
    from scipy import special

    Floats = np.typing.NDArray[np.float64]
    Complexes = np.typing.NDArray[np.complex128]
    Indices = np.typing.NDArray[np.intp]
else:
    np = _Deferred("numpy")
    special = _Deferred("scipy.special")
    Floats = Complexes = Indices = object
