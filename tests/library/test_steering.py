"""libcarq's calls for hosts that override, limit, preview and record, beside `Controller`."""

import errno
import math
import random

import numpy as np
import pytest
from helpers import ROOT
from library_support import build_host, call, config, exported
from steering import Script, steer

import carq_rt

PLAN = carq_rt.Plan.load(ROOT / "tests/formats/plan-v2-edge.json")
# As in steering_host.c.
TABLE = carq_rt.ModeTable(
    name="four",
    modes=tuple(
        carq_rt.Mode(
            name=f"{n + 1} Mbit/s",
            rate=1e6 * (n + 1),
            snr_db=(5 * n, 5 * n + 2, 5 * n + 4),
            per=(0.9, 0.1, 0.001),
        )
        for n in range(4)
    ),
)
POWERS = {"min_power_db": -6, "max_power_db": 3, "power_step_db": 1}
BACKSTOP_MODE, BACKSTOP_POWER_DB, BACKSTOP_DELIVERY, UNHEARD, FORGOTTEN, SILENT_SLOTS = range(6)


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "host"
    return build_host("steering_host", program, config("--cflags", "--libs"))


@pytest.fixture
def planned(host, tmp_path):
    return [host, exported(PLAN, tmp_path)], Script(carq_rt.Controller(PLAN, "source"))


def unplanned(host, bler):
    return [host, "modes", bler], Script(carq_rt.Controller.from_modes(TABLE, **POWERS, bler=bler))


def repeat(command, script, *more, cwd=None):
    """Checks C's answers to the script, and gives its answers to `more` calls after that."""
    text = "\n".join(" ".join(map(str, words)) for words in (*script.calls, *more))
    lines = call(*command, input=text.encode(), cwd=cwd).splitlines()
    answers = [list(map(float, line.split())) for line in lines]
    assert len(answers) == len(script.calls) + len(more)
    count = len(script.calls)
    np.testing.assert_array_equal(np.concatenate(answers[:count]), np.concatenate(script.answers))
    return answers[count:]


def details(command, script):
    return [value for (value,) in repeat(command, script, *(("detail", n) for n in range(7)))]


@pytest.mark.parametrize("kept", [300, 5000])
@pytest.mark.parametrize("bler", [None, 0.05, 1], ids=["plan", "bler", "throughput"])
def test_c_steers_and_records_as_python_does(host, planned, bler, kept, tmp_path):
    command, script = planned if bler is None else unplanned(host, bler)
    script.controller.record(kept)
    script.note("record", kept, answer=[0])
    steer(script, 1500)
    script.controller.save_frames(tmp_path / "python.csv")
    assert repeat(command, script, ("save", "c.csv"), cwd=tmp_path) == [[0, 0]]
    text = (tmp_path / "c.csv").read_bytes()
    assert text == (tmp_path / "python.csv").read_bytes()
    assert text.count(b"\n") == 1 + min(kept, 1500)
    assert not list(tmp_path.glob("*.part"))


@pytest.mark.parametrize("bler", [0, -0.1, 1.5, math.nan])
def test_an_impossible_bler_is_refused(host, bler):
    with pytest.raises(carq_rt.InputError, match="bler"):
        unplanned(host, bler)
    printed = call(host, "modes", bler, input=b"").decode()
    assert printed.startswith("refused")
    assert "bler" in printed.lower()


def test_the_recorder_refuses_and_keeps_what_it_has(planned, tmp_path):
    command, script = planned
    (tmp_path / "folder").mkdir()
    script.note("save", "early.csv", answer=[-1, errno.EINVAL])
    script.note("record", 10, answer=[0])
    script.decide(12.0)
    for frames in -1, 2**40:
        with pytest.raises(carq_rt.InputError, match="frames"):
            script.controller.record(frames)
        script.note("record", frames, answer=[-1])
    script.note("save", "missing/frames.csv", answer=[-1, errno.ENOENT])
    script.note("save", "folder", answer=[-1, errno.EISDIR])
    script.note("save", "kept.csv", answer=[0, 0])
    script.note("record", 0, answer=[0])
    script.note("save", "late.csv", answer=[-1, errno.EINVAL])
    repeat(command, script, cwd=tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"plan.bin", "folder", "kept.csv"}
    assert len((tmp_path / "kept.csv").read_text().splitlines()) == 2


def test_a_mode_that_the_table_lacks_has_no_frames(planned):
    command, script = planned
    steer(script, 100)
    for mode in -1, 0, len(PLAN.scenario.modes.modes) + 1, 1000:
        script.note("statistics", mode, answer=[0, None, None])
    repeat(command, script)


def test_the_details_count_a_silence_in_open_loop(planned):
    command, script = planned
    for _ in range(300):
        assert script.decide(-40.0)[0] == 0
    found = details(command, script)
    assert f"silent for {found[SILENT_SLOTS]:.0f} slots" in script.controller.explain().cause
    assert 256 <= found[SILENT_SLOTS] <= 300
    assert found[BACKSTOP_MODE] == found[UNHEARD] == found[FORGOTTEN] == 0
    assert math.isnan(found[-1])


def test_the_details_count_forgotten_frames_and_tell_of_a_link_that_is_not_heard(host):
    command, script = unplanned(host, 1)
    *_, first = script.decide(12.0)
    for _ in range(1500):
        script.decide(12.0)
        script.feedback(1, 0)
    script.feedback(1, 0, first)
    script.feedback(1, 0, first + 1)
    found = details(command, script)
    assert found[FORGOTTEN] == script.controller.explain().forgotten_feedback == 2
    assert found[UNHEARD] == 0
    for _ in range(3000):
        script.decide(math.nan)
    assert "no ACK and no report" in script.controller.explain().cause
    assert details(command, script)[UNHEARD] == 1


def test_the_details_describe_the_backstop(host):
    """Only the fastest mode works, and rarely. No shift of the table's curves explains that."""
    command, script = unplanned(host, 1)
    rng = random.Random(1)
    for _ in range(20_000):
        mode, _, _ = script.decide(25.0)
        script.feedback(1, int(mode != 4 or rng.random() > 0.1))
        if words := script.controller.explain().backstop:
            break
    mode, power_db, delivery, *_ = details(command, script)
    assert words.startswith(f"mode {mode:.0f} at {power_db:+.1f} dB delivers {delivery:.0%}")
