"""Link adaptation for cooperative ARQ: an offline planner and a compiled per-frame controller.

Only the names in ``__all__`` are public. The subpackages are private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from carq_rt.errors import InfeasibleError, InputError
from carq_rt.modes.table import Mode, ModeTable
from carq_rt.plan.plan import Plan
from carq_rt.scenario.fading import LogNormal, Nakagami, NoFading, Rayleigh, Recorded, Rician
from carq_rt.scenario.scenario import RelayLinks, Scenario, Step

try:
    from carq_rt.controller._controller import Controller
    from carq_rt.controller._wideband import effective_snr_db
except ModuleNotFoundError as error:
    raise ImportError(
        "carq_rt's compiled kernel is not built. In a checkout, run `make build` or "
        "`pip install -e .`; if it is installed, run Python from outside the checkout."
    ) from error

if TYPE_CHECKING:
    from carq_rt.controller._bank import ControllerBank
    from carq_rt.controller.export import export_plan
    from carq_rt.controller.status import Status
    from carq_rt.emulator.result import Result
    from carq_rt.modes.file import load_modes
    from carq_rt.planning.schemes import make_plan
    from carq_rt.recordings.reading import read_trace
    from carq_rt.recordings.trace import Trace
    from carq_rt.scenario.file import load_scenario
    from carq_rt.simulation.comparison import compare
    from carq_rt.simulation.generated import simulate
    from carq_rt.simulation.playback import replay
    from carq_rt.testbed.nodes.node import Node
    from carq_rt.testbed.wire.pmt_wire import read_pmt

__version__ = "0.1.0"

# Imported on first use, so that a process that only decides stays light.
_LAZY = {
    "ControllerBank": "controller._bank",
    "Node": "testbed.nodes.node",
    "Result": "emulator.result",
    "Status": "controller.status",
    "Trace": "recordings.trace",
    "export_plan": "controller.export",
    "compare": "simulation.comparison",
    "load_modes": "modes.file",
    "load_scenario": "scenario.file",
    "make_plan": "planning.schemes",
    "read_pmt": "testbed.wire.pmt_wire",
    "read_trace": "recordings.reading",
    "replay": "simulation.playback",
    "simulate": "simulation.generated",
}

__all__ = [
    "Controller",
    "ControllerBank",
    "InfeasibleError",
    "InputError",
    "LogNormal",
    "Mode",
    "ModeTable",
    "Nakagami",
    "NoFading",
    "Node",
    "Plan",
    "Rayleigh",
    "Recorded",
    "RelayLinks",
    "Result",
    "Rician",
    "Scenario",
    "Status",
    "Step",
    "Trace",
    "compare",
    "effective_snr_db",
    "export_plan",
    "get_include",
    "load_modes",
    "load_scenario",
    "make_plan",
    "read_pmt",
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
