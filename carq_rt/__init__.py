"""Link adaptation for cooperative ARQ: an offline planner and a compiled per-frame controller.

Only the names in ``__all__`` are public. The subpackages are private, with one exception:
``carq_rt.gnuradio.ControllerBlock``.
"""

import os
import re
from importlib import import_module

# The package's metadata, carq.h and libcarq's build files all take the number from this line.
__version__ = "0.4.0"

try:
    import_module("carq_rt.controller._controller")
except ModuleNotFoundError as error:
    raise ImportError(
        "carq_rt's compiled kernel is not built. In a checkout, run `make build` or "
        "`pip install -e .`; if it is installed, run Python from outside the checkout."
    ) from error

# The stub lists the public names. Each loads on first use, so that a program that only runs a
# controller starts quickly.
with open(os.path.join(os.path.dirname(__file__), "__init__.pyi"), encoding="ascii") as _stub:
    _MODULES = {name: path for path, name in re.findall(r"from (\S+) import (\w+)", _stub.read())}

__all__ = sorted([*_MODULES, "get_include"])


def get_include() -> str:
    """The folder to put on Cython's include path, for ``from carq_rt cimport Controller``.

    Examples
    --------
    >>> os.path.exists(os.path.join(get_include(), "carq_rt", "__init__.pxd"))
    True
    """
    return os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'carq_rt' has no attribute {name!r}")
    return globals().setdefault(name, getattr(import_module(_MODULES[name]), name))
