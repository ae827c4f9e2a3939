# The public names. __init__.py reads these lines, and imports each name on its first use.

from carq_rt.controller._bank import ControllerBank as ControllerBank
from carq_rt.controller._controller import Controller as Controller
from carq_rt.controller._wideband import effective_snr_db as effective_snr_db
from carq_rt.controller.answers import ModeStatistics as ModeStatistics
from carq_rt.controller.answers import Preview as Preview
from carq_rt.controller.export import export_plan as export_plan
from carq_rt.controller.status import Status as Status
from carq_rt.emulator.result import Result as Result
from carq_rt.errors import InfeasibleError as InfeasibleError
from carq_rt.errors import InputError as InputError
from carq_rt.modes.file import load_modes as load_modes
from carq_rt.modes.table import Mode as Mode
from carq_rt.modes.table import ModeTable as ModeTable
from carq_rt.plan.plan import Plan as Plan
from carq_rt.planning.schemes import make_plan as make_plan
from carq_rt.recordings.reading import read_trace as read_trace
from carq_rt.recordings.trace import Trace as Trace
from carq_rt.scenario.fading import LogNormal as LogNormal
from carq_rt.scenario.fading import Nakagami as Nakagami
from carq_rt.scenario.fading import NoFading as NoFading
from carq_rt.scenario.fading import Rayleigh as Rayleigh
from carq_rt.scenario.fading import Recorded as Recorded
from carq_rt.scenario.fading import Rician as Rician
from carq_rt.scenario.file import load_scenario as load_scenario
from carq_rt.scenario.scenario import RelayLinks as RelayLinks
from carq_rt.scenario.scenario import Scenario as Scenario
from carq_rt.scenario.scenario import Step as Step
from carq_rt.simulation.comparison import compare as compare
from carq_rt.simulation.generated import simulate as simulate
from carq_rt.simulation.playback import replay as replay
from carq_rt.testbed.nodes.node import Node as Node
from carq_rt.testbed.wire.pmt_wire import read_pmt as read_pmt

__version__: str

def get_include() -> str: ...
