"""Link adaptation for cooperative ARQ: an offline planner and a compiled per-frame controller.

Only the names in ``__all__`` are public. The subpackages are private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from carq_rt.model.errors import InfeasibleError, InputError
from carq_rt.model.fading import LogNormal, Nakagami, Rayleigh, Recorded, Rician
from carq_rt.model.modes import Mode, ModeTable
from carq_rt.model.plan import Plan
from carq_rt.model.scenario import Scenario, Step

try:
    from carq_rt.runtime._controller import Controller
except ModuleNotFoundError as error:
    raise ImportError(
        "carq_rt's compiled kernel is not built. In a checkout, run `make build` or "
        "`pip install -e .`; if it is installed, run Python from outside the checkout."
    ) from error

if TYPE_CHECKING:
    from carq_rt.evaluation.comparison import compare
    from carq_rt.evaluation.playback import replay
    from carq_rt.evaluation.simulation import simulate
    from carq_rt.model.mode_file import load_modes
    from carq_rt.net.node import Node
    from carq_rt.planning.schemes import make_plan
    from carq_rt.traces.reading import read_trace
    from carq_rt.traces.scenario_file import load_scenario

# Imported on first use, so that a process that only decides stays light.
_LAZY = {
    "Node": "net.node",
    "compare": "evaluation.comparison",
    "load_modes": "model.mode_file",
    "load_scenario": "traces.scenario_file",
    "make_plan": "planning.schemes",
    "read_trace": "traces.reading",
    "replay": "evaluation.playback",
    "simulate": "evaluation.simulation",
}

__all__ = [
    "Controller",
    "InfeasibleError",
    "InputError",
    "LogNormal",
    "Mode",
    "ModeTable",
    "Nakagami",
    "Node",
    "Plan",
    "Rayleigh",
    "Recorded",
    "Rician",
    "Scenario",
    "Step",
    "compare",
    "get_include",
    "load_modes",
    "load_scenario",
    "make_plan",
    "read_trace",
    "replay",
    "simulate",
]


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


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'carq_rt' has no attribute {name!r}")
        return getattr(import_module(f"carq_rt.{_LAZY[name]}"), name)
