"""libcarq, cross-built for 64-bit and 32-bit ARM and run under qemu, compared with this machine."""

import os
from typing import NamedTuple

import numpy as np
import pytest
from library_support import BUILD, FORMATS, build_host, call, config, exported, needs, record_on
from steering import Script, steer

import carq_rt

pytestmark = pytest.mark.slow

TOOLS = {"aarch64-linux-gnu": "qemu-aarch64", "arm-linux-gnueabihf": "qemu-arm"}
TARGETS = [pytest.param(name, marks=needs(f"{name}-gcc", qemu)) for name, qemu in TOOLS.items()]


class Hosts(NamedTuple):
    """The command that runs each host on ARM."""

    replay: list
    steering: list
    link: list


@pytest.fixture(scope="module", params=TARGETS)
def arm(request, tmp_path_factory):
    target, folder = request.param, tmp_path_factory.mktemp("arm")
    call(*BUILD, folder, env=os.environ | {"CC": f"{target}-gcc", "AR": f"{target}-ar"})
    flags = [f"-I{folder}/include", folder / "lib/libcarq.a", "-lm", "-static"]
    compiler = f"{target}-gcc", "-std=c99"
    programs = (
        build_host(f"{name}_host", folder / name, flags, compiler) for name in Hosts._fields
    )
    return Hosts(*([TOOLS[target], program] for program in programs))


def assert_agree(there, here):
    """Maths libraries differ in the last digits. Whole numbers, such as modes, must be equal."""
    np.testing.assert_allclose(there, here, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("v2-link", "source"),
        ("v2-edge", "source"),
        ("v2-edge", "relay"),
        ("v2-groups", "source"),
        ("v1-olla", "source"),
        ("v1-paper", "source"),
    ],
)
def test_a_state_goes_to_arm_and_back_and_every_answer_agrees(arm, name, role, tmp_path):
    plan = carq_rt.Plan.load(FORMATS / f"plan-{name}.json")
    here, returned = carq_rt.Controller(plan, role), carq_rt.Controller(plan, role)
    state = tmp_path / "state.bin"
    state.write_bytes(here.save_state())
    command = [*arm.replay, exported(plan, tmp_path), role, 0, state]
    # ARM starts the first round from nothing, and the second from what this machine has learned.
    for slots in 3000, 2000:
        calls, expected = record_on(here, slots)
        assert_agree(np.frombuffer(call(*command, input=calls)), expected)
        returned.load_state(state.read_bytes())
        assert_agree(record_on(returned, 500)[1], record_on(here, 500)[1])
        state.write_bytes(here.save_state())


@pytest.mark.parametrize("has_plan", [True, False])
def test_limits_previews_and_the_flight_recorder_agree(arm, has_plan, tmp_path):
    plan = carq_rt.Plan.load(FORMATS / "plan-v2-edge.json")
    script = Script(carq_rt.Controller(plan, "source"))
    steer(script)
    calls = ("record", 1000), *script.calls, ("save", "frames.csv")
    text = "\n".join(" ".join(map(str, words)) for words in calls).encode()
    native = build_host("steering_host", tmp_path / "native", config("--cflags", "--libs"))
    arguments = [exported(plan, tmp_path)] if has_plan else ["modes", 0.05]
    answers, recordings = [], []
    for command in arm.steering, [native]:
        printed = call(*command, *arguments, input=text, cwd=tmp_path)
        answers.append([float(word) for word in printed.split()])
        recordings.append((tmp_path / "frames.csv").read_text().splitlines())
        (tmp_path / "frames.csv").unlink()
    assert_agree(*answers)
    assert len(recordings[0]) == 1 + 1000
    assert recordings[0] == recordings[1]


def test_a_long_run_agrees_in_goodput_and_loss(arm, tmp_path):
    native = build_host("link_host", tmp_path / "native", config("--cflags", "--libs"))
    plan = exported(carq_rt.Plan.load(FORMATS / "plan-v2-link.json"), tmp_path)
    here, there = (
        [float(figure) for figure in call(*command, plan, 300_000).split()]
        for command in ([native], arm.link)
    )
    print("goodput, loss and power:", here, there)
    assert here[0] > 1
    assert 0 < here[1] < 1.3e-3
    assert there[0] == pytest.approx(here[0], rel=0.005)
    assert there[1] == pytest.approx(here[1], rel=0.1)
    assert there[2] == pytest.approx(1, abs=0.02)
