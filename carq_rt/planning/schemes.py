"""The schemes by name. A new one is a module with a ``plan(scenario)`` and a line here."""

from importlib import import_module

from msgspec.structs import replace

from carq_rt.errors import InfeasibleError, InputError, require_choice
from carq_rt.plan.plan import Plan
from carq_rt.planning.paper import PAPERS_SCHEMES
from carq_rt.scenario.scenario import Scenario, version_2_keys

# Imported when used: only the paper's schemes need SciPy's optimisers, which are slow to load.
SCHEMES = {
    "optimal": "optimal",
    "paper": "paper.inversion",
    "paper-constant": "paper.constant_power",
    "direct": "baselines.direct",
    "olla": "baselines.olla",
}
DEFAULT_SCHEME = "optimal"


def make_plan(scenario: Scenario | None = None, scheme: str = DEFAULT_SCHEME) -> Plan:
    """Compute each node's tables, and predict what they will do.

    Parameters
    ----------
    scenario
        The link, the radio and the goal; ``textbook`` if not given.
    scheme
        ``optimal``, ``paper``, ``paper-constant``, ``direct`` or ``olla``. The paper's schemes
        plan as the paper does, and say in `Plan.warnings` when that misses the target.

    Raises
    ------
    InfeasibleError
        If the scheme cannot meet the loss target, or would never transmit.

    Examples
    --------
    >>> plan = make_plan(Scenario(snr_db=10))
    >>> round(plan.predicted.goodput, 1), plan.predicted.plr <= 1e-3
    (1.9, True)
    """
    from carq_rt.planning.cautions import cautions

    require_choice("scheme", scheme, SCHEMES)
    if not isinstance(scenario, Scenario | None):
        raise InputError("`scenario` must be a Scenario; carq_rt.load_scenario gives one by name")
    scenario = scenario or Scenario()
    if scheme in PAPERS_SCHEMES:
        _refuse_other_protocols(scheme, scenario)
    plan: Plan = import_module(f"carq_rt.planning.{SCHEMES[scheme]}").plan(scenario)
    if plan.predicted.goodput < 1e-6:
        raise InfeasibleError(
            f"scheme {scheme} would deliver nothing on this link; "
            "check that the SNR is in dB, or ease the loss target",
            None,
        )
    return replace(plan, warnings=tuple(cautions(plan)))


def _refuse_other_protocols(scheme: str, scenario: Scenario) -> None:
    """The paper's schemes can ignore channel effects, but cannot plan for another protocol."""
    overlooked = {"interference", "interference_slots", "relay_links", "load", "max_delay"}
    if scheme == "direct":
        overlooked |= {"relays", "max_transmissions", "source_repeats", "sr_reports", "combining"}
    if keys := [key for key in version_2_keys(scenario) if key not in overlooked]:
        settings = ", ".join(f"{key} = {str(getattr(scenario, key)).lower()}" for key in keys)
        raise InfeasibleError(
            f"scheme {scheme} is the paper's, and cannot plan for {settings}; use scheme optimal"
        )
