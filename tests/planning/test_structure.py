"""The planner against the learner's own valuation of actions, and its modules' imports."""

import ast
from graphlib import TopologicalSorter

import numpy as np
import pytest
from helpers import ROOT, plan_for
from msgspec.structs import astuple

import carq_rt
from carq_rt.planning.optimal.prices import Prices
from carq_rt.planning.optimal.program import Program
from carq_rt.planning.prediction import RelayCost


def test_no_module_imports_itself_by_way_of_others():
    """Imports inside functions count too."""
    imports = {}
    for path in (ROOT / "carq_rt/planning").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        imports[module] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imports[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                imports[module] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
    assert len(imports) > 20
    TopologicalSorter(imports).prepare()


@pytest.mark.parametrize(
    ("scenario", "table", "last_try", "via_relay"),
    [
        ("textbook", "segments", False, False),
        ("edge", "last_try", True, False),
        ("edge", "via_relay", False, True),
        ("edge", "via_relay_last_try", True, True),
    ],
)
def test_the_planner_values_an_action_as_the_learner_does(scenario, table, last_try, via_relay):
    """A learner's tables give the PER and the value of each action, by its compiled formula."""
    plan = plan_for("optimal", scenario)
    source = carq_rt.Controller(plan, "source")
    source.feedback(0, 0)
    policy = source.learned_plan().source
    learned, program = policy.learning, Program(plan.scenario, quick=True)
    prices = Prices(learned.power_price, learned.loss_price, learned.airtime_price)
    worth = prices.worth(RelayCost(*astuple(learned.relay_costs)))
    payoff, actions = program.payoff(prices, worth, last_try, via_relay), program.actions
    segments = [segment for segment in getattr(policy, table) if segment.mode]
    assert len({segment.mode for segment in segments}) >= 4
    for segment in segments:
        (action,) = np.flatnonzero(
            (actions.mode == segment.mode) & (actions.power_db == segment.power_db)
        )
        expected = pytest.approx(segment.value, abs=0.003 * actions.frame_rate[action])
        assert payoff.at(segment.per, action) == expected, segment
