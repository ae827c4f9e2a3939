"""``carq-rt run``, as a user starts it."""

import json
import os
import random
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import msgspec
import pytest
from testbed.in_memory import FIELD, LINKS, link_plan, plan_for
from testbed.rig import COMMAND, PATIENCE_S, descendants

import carq_rt

pytestmark = pytest.mark.network

COUNTS = ("slots", "offered", "delivered", "lost", "pending")


@pytest.fixture
def scratch(monkeypatch):
    """The command's temporary directory, which it must leave empty."""
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("TMPDIR", folder)
        yield Path(folder)
        assert os.listdir(folder) == []


@pytest.fixture
def command(tmp_path, scratch):
    def call(name, scheme, options, code=0):
        (link_plan(scheme) if scheme in LINKS else plan_for(scheme)).save(tmp_path / "plan.json")
        words = [*COMMAND, name, "--plan", "plan.json", *options.split()]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=400)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return json.loads(done.stdout) if "--json" in options else done.stdout + done.stderr

    return call


@pytest.mark.parametrize(
    ("scheme", "transport", "open_loop", "outage"),
    [
        ("optimal", "ipc", False, "wait"),
        ("optimal", "tcp", True, "drop"),
        ("paper", "tcp", False, "wait"),
        ("paper-constant", "ipc", False, "drop"),
        ("direct", "ipc", False, "wait"),
        ("olla", "tcp", False, "wait"),
    ],
)
@pytest.mark.slow
def test_run_counts_as_simulate_does(command, scheme, transport, open_loop, outage):
    options = f"--slots 700 --seed 3 --transport {transport} --relay-outage {outage} --max-wait 9"
    ran = command("run", scheme, f"{options} --phy-loss-db 1 --json" + " --open-loop" * open_loop)
    truth = FIELD.replace(relay_outage=outage, max_wait=9, phy_loss_db=1)
    result = carq_rt.simulate(
        plan_for(scheme), slots=700, seed=3, scenario=truth, open_loop=open_loop
    )
    assert [ran[name] for name in COUNTS] == [getattr(result, name) for name in COUNTS]
    for name in ("goodput", "spectral_efficiency", "plr", "mean_power"):
        assert ran[name] == pytest.approx(getattr(result, name))
    assert (ran["duplicated"], ran["corrupted"], sum(ran["dropped"].values())) == (0, 0, 0)


def test_a_clock_too_fast_to_keep_still_accounts_for_every_packet(command):
    faults = "--control-loss 0.02 --control-delay 0.02 --control-duplicate 0.02"
    ran = command("run", "optimal", f"--slots 2000 --slot-ms 0.5 {faults} --json")
    assert ran["offered"] == ran["delivered"] + ran["lost"] + ran["pending"]
    assert (ran["slots"], ran["duplicated"], ran["corrupted"]) == (2000, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("open_loop", [False, True])
@pytest.mark.parametrize(
    "name", ["field", "bench", "link", "light load and a deadline", "edge", "three relays"]
)
def test_run_equals_simulate_on_every_kind_of_link(command, name, open_loop):
    ran = command("run", name, "--slots 600 --seed 3 --json" + " --open-loop" * open_loop)
    result = carq_rt.simulate(link_plan(name), slots=600, seed=3, open_loop=open_loop)
    for key in (*COUNTS, "delay_slots"):
        assert ran[key] == getattr(result, key)
    for key in ("goodput", "spectral_efficiency", "mean_power"):
        assert ran[key] == pytest.approx(getattr(result, key))
    assert ran["learned"] == msgspec.json.decode(msgspec.json.encode(result.learned))
    assert ran["offered"] == ran["delivered"] + ran["lost"] + ran["pending"]
    assert (ran["duplicated"], ran["corrupted"], sum(ran["dropped"].values())) == (0, 0, 0)


@pytest.mark.slow
def test_a_10_mb_file_arrives_identical_over_a_bad_link(command, tmp_path):
    (tmp_path / "in").write_bytes(data := random.Random(1).randbytes(10_000_000))
    faults = "--phy-loss-db 3 --interference 0.05 --control-loss 0.05"
    ran = command("run", "optimal", f"--send in --receive out {faults} --json")
    assert (tmp_path / "out").read_bytes() == data
    assert ran["lost"] > 100
    assert ran["transfer"]["missing_bytes"] == []


def test_a_file_arrives_whole_where_nobody_repeats(command, tmp_path):
    (tmp_path / "in").write_bytes(data := random.Random(1).randbytes(200_001))
    ran = command("run", "direct", "--send in --receive out --interference 0.3 --json")
    assert (tmp_path / "out").read_bytes() == data
    assert ran["lost"] > 300


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--slots 20", "slots ran out"),
        pytest.param("--frame-loss 1", "stopped delivering", marks=pytest.mark.slow),
    ],
)
def test_a_file_that_cannot_arrive_fails_and_is_not_written(command, tmp_path, options, cause):
    (tmp_path / "in").write_bytes(bytes(200_000))
    (tmp_path / "out").write_text("precious")
    said = command("run", "direct", f"--send in --receive out {options}", code=1)
    assert "the file did not arrive" in said
    assert cause in said
    assert (tmp_path / "out").read_text() == "precious"


def test_a_file_over_a_good_link_is_whole(command, tmp_path):
    (tmp_path / "in").write_bytes(data := b"\0\x80" * 5000 + b"\0")
    said = command("run", "paper", "--send in --receive out --phy-loss-db -40")
    assert "10,001 bytes in 80 packets, none missing" in said
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.slow
def test_recorded_csi_replays_to_the_same_counts(command):
    same = "--feedback-delay 0 --seed 4 --json"
    runs = [
        command("run", "optimal", f"--slots 600 --record csi.csv {same}"),
        command("replay", "optimal", f"csi.csv {same}"),
        command("run", "optimal", f"--trace csi.csv {same}"),
    ]
    assert len({tuple(run[name] for name in COUNTS) for run in runs}) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--receive out", "add --send FILE"),
        ("--send plan.json --receive plan.json", "is also the input"),
        ("--send plan.json --receive no/such/folder", "cannot write no/such/folder"),
        ("--control-loss 5", "from 0 to 1"),
    ],
)
def test_bad_options_get_one_message(command, options, message):
    assert message in command("run", "paper", options, code=2)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def draft_bytes(pid, folder):
    with suppress(OSError):
        drafts = [at for at in os.scandir(f"/proc/{pid}/fd") if f"{folder}/#" in os.readlink(at)]
        return sum(at.stat().st_size for at in drafts)


@pytest.mark.skipif(not os.path.exists("/proc/self/task"), reason="needs Linux's /proc")
@pytest.mark.parametrize(
    "ending", ["SIGINT", "SIGTERM", "SIGKILL", "a part dies", "the writer dies"]
)
def test_nothing_is_left_behind(tmp_path, scratch, ending):
    plan_for("paper").save(tmp_path / "plan.json")
    words = [*COMMAND, "run", "--plan", "plan.json", "--slots", "200000", "--record", "csi.csv"]
    end = time.monotonic() + PATIENCE_S
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, process_group=0) as run:
        # The nameless draft of the recording grows only while slots are being played.
        while not any(draft_bytes(pid, tmp_path) for pid in descendants(run.pid)):
            assert run.poll() is None
            time.sleep(0.02)
        children = descendants(run.pid)
        if ending.endswith("dies"):
            os.kill(children[1 if ending == "a part dies" else 3], signal.SIGKILL)
        else:
            os.killpg(run.pid, getattr(signal, ending))
        errors = run.communicate(timeout=PATIENCE_S)[1].decode()
    while any(map(is_running, children)):
        assert time.monotonic() < end
        time.sleep(0.02)
    assert (len(children), os.listdir(tmp_path)) == (4, ["plan.json"])
    assert run.returncode != 0
    assert "Traceback" not in errors
    assert ("the relay ended with signal 9" in errors) == (ending == "a part dies")
