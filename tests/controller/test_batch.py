"""Every path of `decide_many` that this CPU can run, against NumPy and against `decide`."""

import itertools
import platform
from pathlib import Path

import numpy as np
import pytest
from controller.test_kernel import assert_reads, random_plan
from helpers import awkward_snrs, handmade, plan_for
from msgspec.structs import replace

import carq_rt
from carq_rt.controller import _batch
from carq_rt.plan.policy import Segment
from carq_rt.planning.schemes import SCHEMES

# Enough SNRs for a table of 512 cells to be packed, and not a whole number of runs or chunks.
LONG = 9001


@pytest.fixture(params=["portable", "avx2", "avx512"])
def path(request):
    if request.param not in _batch.PATHS:
        pytest.skip(f"this CPU has no {request.param}")
    _batch.use_path(request.param)
    yield
    _batch.use_path(_batch.PATHS[-1])


def assert_same_as_decide(controller, snr_db):
    """Bit for bit, so that 0.0 and -0.0 differ."""
    modes, powers_db = controller.decide_many(snr_db)
    one_by_one = [controller.decide(value) for value in snr_db]
    assert modes.tolist() == [mode for mode, _ in one_by_one]
    assert powers_db.tobytes() == np.array([power_db for _, power_db in one_by_one]).tobytes()


def assert_decides(plan, count, seed=0):
    snr_db = awkward_snrs(plan, "source", count, seed)
    assert_reads(plan, "source", snr_db, carq_rt.Controller(plan, "source").decide_many(snr_db))


@pytest.mark.skipif(platform.system() != "Linux", reason="reads /proc/cpuinfo")
def test_the_paths_are_those_that_the_cpu_has():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"portable": set(), "avx2": {"avx2"}, "avx512": {"avx512f", "avx512dq", "avx512bw"}}
    assert list(_batch.PATHS) == [name for name in needs if needs[name] <= flags]
    with pytest.raises(carq_rt.InputError, match="portable"):
        _batch.use_path("mmx")


@pytest.mark.parametrize("count", [100, LONG])
def test_random_tables(path, count):
    for seed in range(120):
        assert_decides(random_plan(seed), count, seed)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("role", ["source", "relay"])
@pytest.mark.parametrize("count", [100, LONG])
def test_every_scheme(path, scheme, role, count):
    plan = plan_for(scheme)
    assert_same_as_decide(carq_rt.Controller(plan, role), awkward_snrs(plan, role, count))


@pytest.mark.parametrize(
    "odd",
    [
        Segment(10.1, 3, -2.0),
        Segment(np.nextafter(10.0, 11), 3, -2.0),
        Segment(np.nextafter(10.5, 0), 3, -2.0),
        Segment(-1e-300, 3, -2.0),
        Segment(10.25, 3, -2.1),
        Segment(10.25, 3, level_db=8.0),
        Segment(10.25, 0),
        Segment(-7.1, 3, -2.0),
        Segment(30.1, 3, -2.0),
        Segment(30.25, 3, level_db=25.0),
        Segment(122.5, 3, -2.0),
        Segment(122.75, 3, -2.0),
    ],
)
def test_a_table_on_the_grid_but_for_one_segment(path, odd):
    """The last two make a table of 512 cells, which is the most that is packed, and one of 513."""
    regular = [Segment(step / 2, step % 6 + 1, -(step % 9) / 2) for step in range(-9, 60)]
    plan = handmade(sorted([*regular, odd], key=lambda segment: segment.from_db))
    assert_decides(plan, 100)
    assert_decides(plan, LONG)


@pytest.mark.parametrize("power_db", [-32.25, -32.0, -31.75, -0.125, -0.0, 31.75, 32.0])
@pytest.mark.parametrize("steps", range(252, 258))
@pytest.mark.parametrize("first_db", [-90.0, 0.0])
def test_tables_at_the_limits_of_16_bit_codes(path, first_db, steps, power_db):
    """Codes hold 256 cells, and whole quarters of a dB up to 31.75."""
    segments = [
        Segment(first_db + step / 4, step % 6 + 1, -(step % 9) / 4) for step in range(steps)
    ]
    segments[100] = replace(segments[100], power_db=power_db)
    plan = handmade(segments, min_power_db=-40, max_power_db=40)
    assert_same_as_decide(carq_rt.Controller(plan, "source"), awkward_snrs(plan, "source", LONG))


@pytest.mark.parametrize("count", range(1, 10))
def test_short_tables_that_mix_fixed_powers_inversion_and_silence(path, count):
    kinds = itertools.cycle([{"mode": 6, "level_db": 4.0}, {"mode": 2, "power_db": -0.3}, {}])
    segments = [Segment(3.3 * at - 4, **{"mode": 0} | next(kinds)) for at in range(count)]
    assert_decides(handmade(segments), 300)


@pytest.mark.parametrize("scheme", ["optimal", "paper"])
def test_any_length_and_alignment_writes_only_its_own_answers(path, scheme):
    plan = plan_for(scheme)
    controller, snr_db = carq_rt.Controller(plan, "source"), awkward_snrs(plan, "source", 4200)
    for length in (*range(70), 4095, 4096, 4097, 4129):
        part = slice(1 + length % 8, 1 + length % 8 + length)
        modes, powers_db = np.full(length + 80, 99, np.int8), np.full(length + 80, 99.0)
        answers = controller.decide_many(snr_db[part], out=(modes[part], powers_db[part]))
        assert_reads(plan, "source", snr_db[part], answers)
        assert np.sum(modes == 99) == np.sum(powers_db == 99) == 80


@pytest.mark.parametrize("scheme", ["optimal", "paper"])
@pytest.mark.parametrize("limit", [{"modes": [1, 3]}, {"max_power_db": -4.0}])
def test_a_limit(path, scheme, limit):
    controller = carq_rt.Controller(plan_for(scheme), "source")
    snr_db = awkward_snrs(plan_for(scheme), "source", 3000)
    unlimited = controller.decide_many(snr_db)
    controller.limit(**limit)
    assert not all(map(np.array_equal, controller.decide_many(snr_db), unlimited))
    assert_same_as_decide(controller, snr_db)


@pytest.mark.parametrize("starts_db", [np.arange(4) * 3.3, np.arange(30.0), [*range(30), 30.1]])
@pytest.mark.parametrize("count", [100, LONG])
def test_an_outer_loops_offset(path, starts_db, count):
    segments = [Segment(float(at), int(at) % 6 + 1, -1.0, per=0.1) for at in starts_db]
    olla = plan_for("olla")
    plan = replace(olla, source=replace(olla.source, segments=tuple(segments)))
    controller = carq_rt.Controller(plan, "source")
    for _ in range(3):
        controller.decide(20.0)
        controller.feedback(sent=4, failed=4)
    # `explain` gives the offset of the last decision.
    controller.decide(20.0)
    offset_db = controller.explain().offset_db
    assert offset_db < 0
    snr_db = awkward_snrs(plan, "source", count) - offset_db
    assert_reads(plan, "source", snr_db + offset_db, controller.decide_many(snr_db))
