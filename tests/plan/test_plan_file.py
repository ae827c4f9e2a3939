"""Saving and loading plans, and refusing invalid ones."""

import json
import os
import random

import numpy as np
import pytest
from helpers import ROOT, plan_for

import carq_rt
from carq_rt.plan.plan import plan_from_text, plan_to_text

SAMPLES = sorted((ROOT / "tests/formats").glob("plan-v*.json"))


@pytest.mark.parametrize("scheme", ["optimal", "paper", "paper-constant", "direct"])
def test_round_trip(scheme, tmp_path):
    plan_for(scheme).save(tmp_path / "plan.json")
    assert carq_rt.Plan.load(tmp_path / "plan.json") == plan_for(scheme)
    assert os.listdir(tmp_path) == ["plan.json"]


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_stored_samples_open_whole_and_keep_their_promise(path):
    def contains(whole, part):
        if isinstance(part, dict):
            return all(key in whole and contains(whole[key], part[key]) for key in part)
        if isinstance(part, list):
            return len(whole) == len(part) and all(map(contains, whole, part))
        return whole == part

    plan, stored = carq_rt.Plan.load(path), json.loads(path.read_text())
    del stored["version"]
    assert contains(json.loads(plan_to_text(plan)), stored)
    result = carq_rt.simulate(plan, slots=200_000, open_loop=plan.scheme != "olla")
    assert result.goodput == pytest.approx(stored["predicted"]["goodput"], rel=0.05)


def test_there_is_a_sample_of_each_kind():
    assert {carq_rt.Plan.load(path).scheme for path in SAMPLES} >= {"optimal", "paper", "olla"}


def edited(path, value, sample="plan-v1-optimal.json"):
    node = document = json.loads((ROOT / "tests/formats" / sample).read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        node = node[key]
    if value is ...:
        del node[last]
    else:
        node[last] = value
    return json.dumps(document)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("version", 3, "`version` is 3.*upgrade"),
        ("version", "1", "`version` must be"),
        ("format", ..., "not a plan"),
        ("source", ..., "missing required field `source`"),
        ("source.segments.2.mode", 7, r"source.segments\[2\].mode` is 7"),
        ("source.segments.2.mode", -1, r"source.segments\[2\].*`mode`"),
        ("source.segments.2.mode", 1.5, r"source.segments\[2\].mode"),
        ("source.segments.2.power_db", 6.5, r"source.segments\[2\].power_db` is 6.5"),
        ("source.segments.2.power_db", ..., "exactly one of"),
        ("source.segments.2.from_db", -50, r"segments\[2\].from_db"),
        ("source.segments.2.from_db", float("nan"), r"segments\[2\].*`from_db`"),
        ("source.segments.2.powr_db", 1, "did you mean `power_db`"),
        ("source.segments.2.per", ..., r"segments\[2\]` needs"),
        ("source.steering.home_rung", 99, "`home_rung`"),
        ("source.steering.ladder.1.0.mode", 9, r"source.steering.ladder\[1\]\[0\].mode"),
        ("relay.steering.below_gate.0.power_db", 40, r"relay.steering.below_gate\[0\]"),
        ("scenario.modes.modes", [], "`modes` must hold"),
        ("scenario.modes.modes.0.rate", 0, r"modes\[0\].*`rate`"),
        ("scenario.max_power_db", ..., "missing required field `max_power_db`"),
        ("scenario.max_power_db", -30, "`min_power_db`"),
        ("scenario.fading.law", "rayley", "scenario.fading.law"),
        ("predicted.plr", 2, "`plr`"),
        ("csi", "mode", "`csi`"),
    ],
)
def test_a_bad_edit_is_refused_with_its_field(path, value, message):
    with pytest.raises(carq_rt.InputError, match=message):
        plan_from_text(edited(path, value), "plan.json")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("scenario.max_transmissions", ..., "missing required field `max_transmissions`"),
        ("scenario.relays", 9, "`relays`"),
        ("source.last_try.0.mode", 7, r"source.last_try\[0\].mode` is 7"),
        ("source.via_relay.0.value", ..., "needs `value`"),
        ("source.learning.power_price", -1, "`power_price`"),
        ("source.learning.link.mode_loss_db", [1], "a value for each mode"),
        ("source.learning.link.forecast_errors", [], "`forecast_errors`"),
        ("other_relays.0.segments.0.power_db", 40, r"other_relays\[0\].segments"),
    ],
)
def test_a_bad_edit_of_version_2_is_refused_with_its_field(path, value, message):
    with pytest.raises(carq_rt.InputError, match=message):
        plan_from_text(edited(path, value, "plan-v2-edge.json"), "plan.json")


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_plan_is_saved_in_the_version_that_it_came_in(path):
    """So nodes of an older release can load what needs nothing new."""
    saved = json.loads(plan_to_text(carq_rt.Plan.load(path)))
    assert saved["version"] == json.loads(path.read_text())["version"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON at line 1"),
        ("[]", "not a plan"),
        ('{"a": 1, "a": 2}', "`a` appears twice"),
        ("[" * 100_000, "nested too deeply"),
        ("9" * 10_000, "too long a number"),
    ],
    ids=range(5),
)
def test_damaged_text_is_refused(text, message):
    with pytest.raises(carq_rt.InputError, match=message):
        plan_from_text(text, "plan.json")


def test_random_damage_gives_a_safe_plan_or_a_clear_error():
    text, rng, loaded = plan_to_text(plan_for(power_step_db=6)), random.Random(0), 0
    for _ in range(600):
        at = rng.randrange(len(text))
        insert = rng.choice(["", "-", "9", "99999", "e308", "null", '"', "0", "[", "true"])
        try:
            plan = plan_from_text(text[:at] + insert + text[at + rng.randrange(3) :], "plan.json")
        except carq_rt.InputError:
            continue
        loaded += 1
        for role in ("source", "relay"):
            modes, powers = carq_rt.Controller(plan, role).decide_many(np.linspace(-60, 90, 99))
            assert 0 <= modes.min() <= modes.max() <= 6
            assert powers.max() <= plan.scenario.max_power_db
    assert 20 < loaded < 580


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_by_a_windows_editor(encoding, tmp_path):
    (path := tmp_path / "plan.json").write_text(
        plan_to_text(plan_for("paper")), encoding, newline="\r\n"
    )
    assert carq_rt.Plan.load(path) == plan_for("paper")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(carq_rt.InputError, match="No space left"):
        plan_for("direct").save(path)
    assert (os.listdir(tmp_path), path.read_text()) == (["plan.json"], "old")
