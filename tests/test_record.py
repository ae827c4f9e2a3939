"""Records that are built in Python are held to their annotations, as loaded ones are."""

import enum
import json

import msgspec
import numpy as np
import pytest

import carq_rt


def test_numpys_scalars_and_lists_become_plain():
    step = carq_rt.Step(slot=np.int64(3), gain_db=np.float32(-2), links=["sd"])
    scenario = carq_rt.Scenario(relays=np.int8(2), predict=np.True_, steps=[step], alpha=1)
    assert hash(scenario) == hash(scenario.replace(steps=(step,)))
    stored = json.loads(json.dumps(msgspec.to_builtins(scenario)))
    assert stored["steps"] == [{"slot": 3, "gain_db": -2, "phy_loss_db": 0, "links": ["sd"]}]
    assert [repr(stored[key]) for key in ("relays", "predict", "alpha")] == ["2", "True", "1.0"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"relays": 1.5}, "`relays` must be a whole number from 0 to 8"),
        ({"relays": True}, "`relays` must be a whole number"),
        ({"doppler": None}, "`doppler` must be a number"),
        ({"load": float("nan")}, "`load` must be a number"),
        ({"predict": "yes"}, "`predict` takes a bool, not 'yes'"),
        ({"combining": "chace"}, "did you mean `chase`"),
        ({"fading": "rayleigh"}, "`fading` takes a Rayleigh or Rician"),
        ({"fading": None}, "`fading` takes"),
        ({"rd_fading": carq_rt.Rician}, "`rd_fading` takes"),
        ({"steps": carq_rt.Step(slot=1)}, "`steps` takes an? Iterable"),
        ({"steps": [{"slot": 1}]}, "`steps` takes a Step"),
    ],
    ids=str,
)
def test_a_wrong_value_is_refused_with_its_field(changes, message):
    with pytest.raises(carq_rt.InputError, match=message):
        carq_rt.Scenario(**changes)


def test_a_member_of_an_enum_counts_as_its_word():
    direct = enum.Enum("Link", {"DIRECT": "sd"}, type=str).DIRECT
    assert carq_rt.Step(slot=0, links=[direct]).links == ("sd",)


def test_a_mode_takes_arrays_and_a_number_for_a_name():
    mode = carq_rt.Mode(name=3, rate=1, snr_db=np.arange(2), per=np.array([0.5, 0.1]))
    assert (mode.name, mode.snr_db, mode.per) == ("3", (0, 1), (0.5, 0.1))
