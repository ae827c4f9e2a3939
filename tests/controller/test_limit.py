"""`limit`: no decision leaves it, whoever makes the decision."""

import copy
import math
import random

import numpy as np
import pytest
from helpers import plan_for
from judge.scores import closed_controller, unplanned

import carq_rt

CONTROLLERS = {
    "open": lambda: carq_rt.Controller(plan_for("optimal", "link")),
    "closed": lambda: closed_controller(plan_for("optimal", "link")),
    "edge": lambda: closed_controller(plan_for("optimal", "edge")),
    "relay": lambda: carq_rt.Controller(plan_for("optimal"), "relay", closed_loop=True),
    "never silent": lambda: carq_rt.Controller(plan_for("optimal", "bench", silence=False)),
    "paper": lambda: carq_rt.Controller(plan_for("paper")),
    "olla": lambda: closed_controller(plan_for("olla")),
    "no plan": lambda: unplanned("hiperlan2", min_power_db=-12, max_power_db=4),
}


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_no_decision_leaves_a_limit(kind):
    """Some stretches are dead, unheard, or so odd that the backstop leads."""
    node, rng, sent = CONTROLLERS[kind](), random.Random(3), 0
    for stretch in range(30):
        modes, cap_db = rng.sample(range(1, 7), rng.randint(1, 5)), rng.uniform(-9, 4)
        node.limit(modes, cap_db)
        delivery, mean_db = rng.choice([0, 0.1, 0.5, 1]), rng.uniform(0, 35)
        for _ in range(500):
            report = rng.choice([*[rng.gauss(mean_db, 4)] * 20, math.nan, math.inf])
            told = {"attempt": rng.randint(1, 4), "sr_snr_db": rng.gauss(20, 5)}
            for mode, power_db in node.preview(report, **told)[:2], node.decide(report, **told):
                assert mode in (0, *modes)
                assert power_db <= cap_db
            sent += mode > 0
            if mode and kind not in ("open", "never silent") and stretch % 7 != 5:
                node.feedback(1, int(rng.random() > delivery))
        many, powers_db = node.decide_many(np.arange(-10, 50, 0.1))
        assert set(many) <= {0, *modes}
        assert powers_db.max() <= cap_db
    assert sent > 2000


@pytest.mark.parametrize("kind", ["open", "closed", "paper", "no plan"])
def test_it_makes_the_most_of_what_is_allowed_and_is_lifted_again(kind):
    node = CONTROLLERS[kind]()
    node.limit(modes=[1, 2, 4], max_power_db=-3)
    assert node.decide(40.0)[0] == 4
    node.limit()
    assert node.decide(40.0)[0] == 6


def test_in_open_loop_less_power_gets_a_mode_that_still_works():
    free, capped = CONTROLLERS["open"](), CONTROLLERS["open"]()
    capped.limit(max_power_db=-6)
    modes = free.plan.scenario.modes.modes

    def worst_per(node):
        answers = ((snr_db, *node.decide(snr_db)) for snr_db in np.arange(0, 35, 0.1))
        return max(modes[mode - 1].error_rate(snr + db) for snr, mode, db in answers if mode)

    assert 0 < capped.decide(15.0)[0] < free.decide(15.0)[0]
    assert worst_per(capped) < 2 * worst_per(free) + 0.02


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"modes": []}, "at least one mode"),
        ({"modes": [0]}, "from 1 to 6"),
        ({"modes": [1, 7]}, "from 1 to 6"),
        ({"modes": 3}, "list of mode numbers"),
        ({"modes": [1], "max_power_db": -99}, "lowest power"),
        ({"max_power_db": math.nan}, "must be a number"),
    ],
)
def test_an_empty_or_impossible_limit_changes_nothing(limit, cause):
    bank = carq_rt.ControllerBank(plan_for("optimal", "link"), 2)
    bank.limit([2, 3], [0, -1])
    before = [link.save_state() for link in bank]
    for node in bank, bank[0]:
        with pytest.raises(carq_rt.InputError, match=cause):
            node.limit(**limit)
    with pytest.raises(carq_rt.InputError):
        bank.limit(max_power_db=[-2, -99])
    assert [link.save_state() for link in bank] == before


def test_a_bank_limits_the_links_named():
    bank = carq_rt.ControllerBank.from_modes(carq_rt.load_modes("hiperlan2"), 3)
    bank.limit([1, 2], links=[1])
    assert bank.decide(40.0)[0].tolist() == [6, 2, 6]


@pytest.mark.parametrize("kind", ["open", "closed"])
def test_a_limit_outlasts_a_copy_a_new_plan_and_a_loaded_state(kind):
    node = CONTROLLERS[kind]()
    unlimited = node.save_state()
    node.limit([3])
    assert copy.copy(node).decide(40.0)[0] == 3
    node.load_state(unlimited)
    assert node.decide(40.0)[0] == 3
    node.set_plan(plan_for("optimal", "bench"))
    assert node.decide(40.0)[0] == 3


def test_a_plan_that_the_limit_does_not_fit_is_refused():
    node = CONTROLLERS["open"]()
    node.limit(max_power_db=-5)
    with pytest.raises(carq_rt.InputError, match="lift it"):
        node.set_plan(plan_for("optimal", "bench", min_power_db=0, max_power_db=0))
    assert node.plan == plan_for("optimal", "link")


def test_a_learned_plan_is_free_of_the_limit():
    node = CONTROLLERS["closed"]()
    free = node.learned_plan()
    node.limit([1])
    assert node.learned_plan() == free
