"""Saved states and controllers with no plan, between libcarq and Python."""

import ctypes
import math
from ctypes import POINTER, c_char_p, c_double, c_int, c_long, c_size_t, c_void_p

import pytest
from judge.links import Link
from judge.scores import over_olla
from library_support import FORMATS, PREFIX, exported

import carq_rt

LIBRARY = ctypes.CDLL(PREFIX / "lib/libcarq.so")


class Choice(ctypes.Structure):
    _fields_ = ("mode", c_int), ("power_db", c_double)


class Spec(ctypes.Structure):
    _fields_ = (
        ("rate", c_double),
        ("threshold_db", c_double),
        ("name", c_char_p),
        ("packets", c_int),
        ("group", c_int),
        ("points", c_size_t),
        ("snr_db", POINTER(c_double)),
        ("per", POINTER(c_double)),
    )


LIBRARY.carq_open.restype = LIBRARY.carq_open_modes.restype = c_void_p
LIBRARY.carq_decide.restype, LIBRARY.carq_save_state.restype = Choice, c_size_t
LIBRARY.carq_mode_name.restype = c_char_p


class InC:
    """A libcarq controller with the basic methods of a `Controller`."""

    def __init__(self, address):
        self.handle = c_void_p(address)

    def __del__(self):
        LIBRARY.carq_close(self.handle)

    def decide(self, snr_db, elapsed=None, **_):
        LIBRARY.carq_skip(self.handle, c_long((elapsed or 1) - 1))
        choice = LIBRARY.carq_decide(self.handle, c_double(snr_db))
        return choice.mode, choice.power_db

    def feedback(self, sent, failed, **_):
        assert LIBRARY.carq_feedback(self.handle, c_long(sent), c_long(failed)) == 0

    def save_state(self):
        size = LIBRARY.carq_save_state(self.handle, None, c_size_t(0))
        buffer = ctypes.create_string_buffer(b"?" * size, size)
        assert LIBRARY.carq_save_state(self.handle, buffer, c_size_t(size - 1)) == size
        assert buffer.raw.endswith(b"?")
        assert LIBRARY.carq_save_state(self.handle, buffer, c_size_t(size)) == size
        return buffer.raw

    def load_state(self, state):
        error = c_char_p()
        if LIBRARY.carq_load_state(self.handle, state, c_size_t(len(state)), ctypes.byref(error)):
            raise ValueError(error.value.decode())


def doubles(values):
    return (c_double * len(values))(*values)


def curve(snr_db, per, **rest):
    return Spec(points=len(per), snr_db=doubles(snr_db), per=doubles(per), **rest)


def open_modes(specs, *options):
    error, specs = c_char_p(), (Spec * len(specs))(*specs)
    options = doubles(options) if options else None
    if address := LIBRARY.carq_open_modes(specs, len(specs), options, ctypes.byref(error)):
        return InC(address)
    raise ValueError(error.value.decode())


def answers(source, seed, slots=1500):
    found = []
    for slot in range(slots):
        snr_db = 12 + 6 * math.sin(slot / (7 + seed))
        mode, power_db = source.decide(snr_db, elapsed=1 + slot % 5)
        source.feedback(4 * bool(mode), 4 * bool(mode) * (snr_db + power_db < 3 * mode))
        found.append((mode, power_db))
    return found


def hand_over_both_ways(in_c, in_python):
    for seed, (saver, loader) in enumerate([(in_c, in_python), (in_python, in_c)]):
        answers(saver, seed)
        loader.load_state(saver.save_state())
        assert answers(loader, 5) == answers(saver, 5)
        assert loader.save_state() == saver.save_state()


@pytest.mark.parametrize("name", ["v2-link", "v2-edge", "v1-olla"])
def test_a_state_goes_from_c_to_python_and_back(name, tmp_path):
    plan = carq_rt.Plan.load(FORMATS / f"plan-{name}.json")
    in_c = InC(LIBRARY.carq_open(bytes(exported(plan, tmp_path)), b"source"))
    hand_over_both_ways(in_c, carq_rt.Controller(plan, "source"))
    with pytest.raises(ValueError, match="cut short"):
        in_c.load_state(in_c.save_state()[:-1])


def test_the_same_modes_give_the_same_controller():
    table = carq_rt.load_modes("nr-64qam")
    specs = [
        curve(mode.snr_db, mode.per, rate=mode.rate, packets=count)
        for mode, count in zip(table.modes, table.frame_packets()[1:], strict=True)
    ]
    in_python = carq_rt.Controller.from_modes(table, min_power_db=-6, max_power_db=3)
    hand_over_both_ways(open_modes(specs, -6, 3, 0), in_python)


def test_rates_and_thresholds_alone_beat_the_outer_loop():
    modes = carq_rt.load_modes("80211a").modes
    source = open_modes([Spec(m.rate, m.required_snr_db(0.1), m.name.encode()) for m in modes])
    assert LIBRARY.carq_mode_name(source.handle, 8).decode() == modes[-1].name
    link = Link("80211a", 14, doppler=0.003, bias_db=5, interferer=(0.2, 1, 30))
    ratio, power = over_olla(link, source)
    assert (ratio > 1.1, power) == (True, 1)


@pytest.mark.parametrize(
    ("specs", "options", "message"),
    [
        ([], (), "1 to 63 modes"),
        ([Spec(1, 3)] * 64, (), "1 to 63 modes"),
        ([Spec(1, 3), Spec(math.nan, 3)], (), "rate"),
        ([Spec(0, 3)], (), "positive number"),
        ([Spec(1, math.inf)], (), "threshold"),
        ([Spec(1, 3, packets=-1)], (), "packets"),
        ([Spec(1, points=2)], (), "needs `snr_db` and `per`"),
        ([curve([1, 2], [0.1, 0], rate=1)], (), "above 0"),
        ([curve([2, 1], [0.1, 0.01], rate=1)], (), "must rise"),
        ([Spec(1, 3)], (1, 3, 0), "either side"),
        ([Spec(1, 3)], (-3, 3, -1), "step"),
    ],
)
def test_invalid_modes_are_refused_with_the_cause(specs, options, message):
    with pytest.raises(ValueError, match=message):
        open_modes(specs, *options)


@pytest.mark.parametrize("step_db", [1e-300, 0.001, 0.93, 60])
def test_odd_curves_and_steps_still_give_a_controller(step_db):
    specs = [curve([0, 1], [1, 1], rate=3), curve([-200, 200], [1e-300, 1e-300], rate=1)]
    source = open_modes(specs, -60, 60, step_db)
    assert source.decide(10.0)[0] == 2
