"""The kernel against a plain NumPy reading of the plan."""

import threading

import numpy as np
import pytest
from helpers import awkward_snrs, handmade, plan_for, read_with_numpy

import carq_rt
from carq_rt.plan.policy import Segment


def random_plan(seed):
    """The kinds of table between them are on the grid of cells, off it, and crowded."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([0, 1, 2, 7, 8, 15, 16, 60, 240]))
    starts = [
        rng.choice(np.arange(-40, 213), count, replace=False) / 4,
        rng.choice(np.arange(-400, 400), count, replace=False) / rng.choice([1, 8, 10]),
        rng.uniform(-20, 50, count),
        rng.uniform(-950, 950, count),
        10 + np.spacing(10.0) * rng.choice(300, count, replace=False),
    ][seed % 5]
    inverting, silent = [(0, 0), (0, 0.2), (1, 0), (0.5, 0.2)][seed // 5 % 4]
    step = rng.choice([0.25, 0.1])
    segments = []
    for start in np.sort(starts):
        mode = int(rng.integers(1, 7))
        if rng.random() < silent:
            segments.append(Segment(start, 0))
        elif rng.random() < inverting:
            segments.append(Segment(start, mode, level_db=start + rng.uniform(-25, 10)))
        else:
            segments.append(Segment(start, mode, power_db=step * rng.integers(-80, 25)))
    return handmade(segments)


def assert_reads(plan, role, snr_db, answer):
    modes, powers = read_with_numpy(plan, role, snr_db)
    np.testing.assert_array_equal(answer[0], modes)
    np.testing.assert_array_equal(answer[1], powers)


def test_decide_on_random_plans():
    for seed in range(200):
        plan = random_plan(seed)
        snr_db = awkward_snrs(plan, "source", 200, seed)
        decide = carq_rt.Controller(plan, "source").decide
        assert_reads(plan, "source", snr_db, list(zip(*map(decide, snr_db), strict=True)))


def test_decide_many_on_random_plans():
    for seed in range(400):
        plan = random_plan(seed)
        snr_db = awkward_snrs(plan, "source", 500 + seed, seed)
        assert_reads(plan, "source", snr_db, carq_rt.Controller(plan, "source").decide_many(snr_db))


@pytest.mark.parametrize("scheme", ["optimal", "paper", "paper-constant", "direct"])
@pytest.mark.parametrize("role", ["source", "relay"])
def test_real_plans(scheme, role):
    plan = plan_for(scheme)
    snr_db = awkward_snrs(plan, role, 5000)
    assert_reads(plan, role, snr_db, carq_rt.Controller(plan, role).decide_many(snr_db))


@pytest.mark.parametrize("role", ["source", "relay"])
def test_decide_many_follows_a_steered_controller_without_changing_it(role):
    controller = carq_rt.Controller(plan_for(), role)
    for _ in range(3000):
        controller.decide(9.0)
        controller.feedback(sent=8, failed=1)
    state = controller.__reduce__()[2]
    snr_db = awkward_snrs(plan_for(), role, 200)
    # For a number that is no report, `decide` goes by the last one.
    snr_db = snr_db[abs(snr_db) < 100]
    modes, powers = controller.decide_many(snr_db)
    assert controller.__reduce__()[2] == state
    assert not np.array_equal(powers, read_with_numpy(plan_for(), role, snr_db)[1])
    for snr, mode, power_db in zip(snr_db, modes, powers, strict=True):
        controller.__setstate__(state)
        assert controller.decide(snr) == (mode, power_db)


def read_only(values):
    values.flags.writeable = False
    return values


def misaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1)


@pytest.mark.parametrize("scheme", ["optimal", "paper"])
@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.float32)[::-2],
        lambda x: x.astype(np.float16),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.int16),
        lambda x: x[::3],
        lambda x: x[::-1],
        lambda x: x.reshape(30, -1).T,
        lambda x: np.broadcast_to(x[0], (70,)),
        lambda x: x[:0],
        lambda x: x[0],
        list,
        read_only,
        misaligned,
    ],
)
def test_kinds_of_array(scheme, form):
    snr_db = form(np.random.default_rng(1).uniform(-10, 40, 4500))
    answer = carq_rt.Controller(plan_for(scheme), "source").decide_many(snr_db)
    assert answer[0].shape == answer[1].shape == np.shape(snr_db)
    assert_reads(plan_for(scheme), "source", snr_db, answer)


def test_masked_reports_give_silence():
    snr_db = np.ma.array([20.0, 20.0], mask=[False, True])
    assert carq_rt.Controller(plan_for(), "source").decide_many(snr_db)[0].tolist() == [6, 0]


@pytest.mark.parametrize(
    "out",
    [
        (np.empty(100, np.int8), np.empty(100)),
        (np.empty(100, np.int64), np.empty(100, np.float32)),
        (np.empty(200, np.int8)[::2], np.empty(100)[::-1]),
    ],
)
def test_out_is_filled_and_returned(out):
    snr_db = np.linspace(-5, 30, 100)
    answer = carq_rt.Controller(plan_for(), "source").decide_many(snr_db, out=out)
    assert answer[0] is out[0]
    assert answer[1] is out[1]
    assert_reads(plan_for(), "source", snr_db, out)


def test_out_may_overlap_the_input():
    memory = np.linspace(-5, 30, 103)
    snr_db, out = memory[:100].copy(), (np.empty(100, np.int8), memory[3:])
    carq_rt.Controller(plan_for("paper"), "source").decide_many(memory[:100], out=out)
    assert_reads(plan_for("paper"), "source", snr_db, out)


@pytest.mark.parametrize(
    "out",
    [
        np.empty(4),
        (np.empty(3, np.int8), np.empty(4)),
        (np.empty(4), np.empty(4, np.int8)),
        (np.empty(4, np.int8), read_only(np.empty(4))),
    ],
)
def test_unfit_out_is_refused(out):
    with pytest.raises(carq_rt.InputError, match="`out` must be"):
        carq_rt.Controller(plan_for(), "source").decide_many(np.zeros(4), out=out)


@pytest.mark.parametrize("values", [["12"], [1 + 2j], [None]])
def test_values_that_are_not_snrs_are_refused(values):
    with pytest.raises(carq_rt.InputError, match="real numbers"):
        carq_rt.Controller(plan_for(), "source").decide_many(values)


def test_decide_many_is_safe_while_the_owner_changes_plan():
    plans = plan_for(), plan_for("paper")
    controller = carq_rt.Controller(plans[0], "source")
    snr_db = np.random.default_rng(2).uniform(-10, 40, 200_000)
    expected = [read_with_numpy(plan, "source", snr_db)[1] for plan in plans]
    whole = []

    def batches():
        for _ in range(40):
            powers = controller.decide_many(snr_db)[1]
            whole.append(any(np.array_equal(powers, one) for one in expected))

    threads = [threading.Thread(target=batches) for _ in range(2)]
    for thread in threads:
        thread.start()
    swaps = 0
    while any(thread.is_alive() for thread in threads):
        controller.set_plan(plans[(swaps := swaps + 1) % 2])
    assert swaps > 1
    assert whole == [True] * 80
