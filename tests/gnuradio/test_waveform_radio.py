"""The waveform radio with real nodes, and a short version of its guide."""

import json
import math
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio_support import (
    WAVEFORM,
    ask_gnuradio,
    needs_gnuradio,
    run_shell,
    system_python,
)
from helpers import cli_json, handmade
from manual import code_blocks
from scipy.special import j0

import carq_rt

pytestmark = [needs_gnuradio, pytest.mark.slow, pytest.mark.network]

CARQ_RT = str(Path(sys.executable).with_name("carq-rt"))
TABLE = carq_rt.load_modes("80211a")
SLOTS = 900


def test_the_guide_in_short(tmp_path):
    script = "".join(code_blocks("docs/hardware.md", "sh"))
    for full, short in {
        "measure.py": "measure.py --packets 100 --failures 25",
        "--slots 16000": f"--slots {SLOTS} --json",
    }.items():
        assert full in script
        script = script.replace(full, short)
    (tmp_path / "examples").symlink_to(WAVEFORM.parent)
    optimal, olla = map(json.loads, run_shell(script, tmp_path).splitlines()[-2:])

    # So few fades do not average out. The emulator, given the same ones, says what to expect.
    ask_gnuradio(
        f"""
import numpy as np
from pathlib import Path
from air import Air
from setting import read_setting
folder, result = Path({str(tmp_path)!r}), None
for link, snr_db in Air(None, read_setting(folder / "optimal.json"), {SLOTS}, 1).snr_db.items():
    np.savetxt(folder / f"{{link}}.csv", snr_db, header="snr_db", comments="")
""",
        cwd=WAVEFORM,
    )
    traces = "sd.csv", "--rd", "rd.csv", "--sr", "sr.csv"
    for result, plan in ((optimal, "optimal.json"), (olla, "olla.json")):
        emulated = cli_json("replay", *traces, "--plan", plan, cwd=tmp_path)
        assert result["goodput"] == pytest.approx(emulated["goodput"], rel=0.03)
        assert result["mean_power"] == pytest.approx(emulated["mean_power"], rel=0.03)
        # Packets are lost a frame at a time, so a few events make up this rate.
        assert 0.003 < result["plr"] < 0.02
    assert optimal["goodput"] > 1.05 * olla["goodput"]


@pytest.mark.parametrize("doppler", [0, 0.02])
def test_fading_is_rayleigh_with_clarkes_correlation(doppler):
    code = f"from fading import rayleigh_db\nresult = rayleigh_db(50_001, {doppler}, 7).tolist()"
    gain = 10 ** (np.array(ask_gnuradio(code, cwd=WAVEFORM)) / 10)
    assert gain.size == 50_001
    assert gain.mean() == pytest.approx(1, abs=0.05)
    for level in (0.1, 1, 3):
        assert np.mean(gain < level) == pytest.approx(1 - math.exp(-level), abs=0.02)
    for lag in (1, 5, 10, 19):
        expected = j0(2 * math.pi * doppler * lag) ** 2 if doppler else 0
        assert np.corrcoef(gain[lag:], gain[:-lag])[0, 1] == pytest.approx(expected, abs=0.06)


def test_reports_are_late_estimates_and_the_nodes_count_what_arrived_bit_for_bit(tmp_path):
    # Two of the modem's modes, so that the plan numbers them differently: 16-QAM 1/2 is its 2.
    table = carq_rt.ModeTable(name="two", modes=(TABLE.modes[2], TABLE.modes[4]))
    scenario = {"modes": table, "doppler": 0.05, "feedback_delay": 2, "sr_snr_db": 15}
    handmade([(-40, 2, 2.0)], relay=[(-40, 1, -3.0)], **scenario).save(tmp_path / "plan.json")
    code = f"""
import struct
from contextlib import ExitStack, closing
from pathlib import Path
from air import Air
from modem import Modem
from nodes import Nodes
from radio import Radio
from setting import read_setting

intact, relayed, errors_db = set(), [], []

class Watched(Air):
    def report(self, link, slot):
        report_db = super().report(link, slot)
        if slot >= 2 and self.snr_db[link][slot - 2] > 5:
            errors_db.append(report_db - self.snr_db[link][slot - 2])
        return report_db

    def carry(self, frame, *links):
        heard = super().carry(frame, *links)
        got = heard[0][len(heard[0]) - len(frame.packets):]
        for at in range(0, len(got), 135):
            # A source without data sends each packet's number.
            (seq,) = struct.unpack_from("<Q", frame.packets, at)
            if got[at:at + 135] == frame.packets[at:at + 135]:
                intact.add(seq)
            if links == ("rd",):
                relayed.append(seq)
        return heard

plan = Path({str(tmp_path / "plan.json")!r})
with ExitStack() as stack:
    nodes = Nodes(stack, {CARQ_RT!r}, plan)
    air = Watched(stack.enter_context(Modem()), read_setting(plan), 120, 0)
    radio = stack.enter_context(closing(Radio(nodes.address, nodes.check)))
    figures = air.figures(*radio.run(air, 120, lambda slot: None))
result = figures, len(intact), len(relayed), errors_db
"""
    figures, intact, relayed, errors_db = ask_gnuradio(code, cwd=WAVEFORM)
    assert figures["offered"] == (120 - 2) * 8
    assert figures["delivered"] == intact
    assert min(relayed, figures["lost"]) > 20
    assert 0 <= figures["pending"] <= 8
    airtime = 120 + relayed / 4
    assert figures["goodput"] == pytest.approx(intact / 4 / airtime)
    assert figures["mean_power"] == pytest.approx((118 * 10**0.2 + relayed / 4 / 10**0.3) / airtime)
    assert np.mean(errors_db) == pytest.approx(0, abs=0.05)
    assert 0.1 < np.std(errors_db) < 0.2


@pytest.fixture
def scratch():
    """A temporary folder whose path is short enough to be used for sockets."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield Path(folder)


@contextmanager
def started(scratch, plan, *arguments):
    command = [system_python(), "-B", WAVEFORM / "run.py", "--carq-rt", CARQ_RT, "--plan", plan]
    with subprocess.Popen(
        [*command, *arguments],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert not list(scratch.iterdir())


def finish(scratch, plan, *arguments):
    with started(scratch, plan, *arguments) as process:
        out, err = process.communicate(timeout=120)
    return process.returncode, out, err


def test_a_seed_fixes_the_run(tmp_path, scratch):
    handmade([(0, 5, 0.0)], relay=[(0, 3, 0.0)], modes=TABLE).save(plan := tmp_path / "plan.json")
    first, again, other = (finish(scratch, plan, "--slots=30", f"--seed={n}") for n in (0, 0, 1))
    assert first == again != other
    assert first[0] == 0
    assert "Packets in 30 slots" in first[1]


@pytest.mark.parametrize("victim", ["radio", "relay"])
def test_no_process_outlives_an_interruption(tmp_path, scratch, victim):
    handmade([(0, 5, 0.0)], modes=TABLE).save(plan := tmp_path / "plan.json")
    with started(scratch, plan, "--slots=20000") as process:
        deadline, pids = time.monotonic() + 120, {}
        while len(pids) < 3:
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.05)
            for log in scratch.glob("*/*.log"):
                if found := re.search(r"process (\d+)\D", log.read_text()):
                    pids[log.stem] = int(found[1])
        if victim == "radio":
            process.send_signal(signal.SIGINT)
        else:
            os.kill(pids[victim], signal.SIGKILL)
        _, said = process.communicate(timeout=120)
    assert process.returncode == (130 if victim == "radio" else 2)
    assert ("the relay ended with status -9" in said) == (victim == "relay")
    assert "Traceback" not in said
    for pid in pids.values():
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize(
    ("scenario", "arguments", "cause"),
    [
        ({}, [], "which this modem lacks"),
        ({"modes": TABLE, "fading": carq_rt.Rician(5)}, [], "plan for Rayleigh"),
        ({"modes": TABLE, "shadowing_db": 4}, [], "shadowing"),
        ({"modes": TABLE}, ["--slots=0"], "--slots must be"),
        ({"modes": TABLE}, ["--seed=-1"], "the seed must be"),
        ({"modes": TABLE}, ["--carq-rt=/nowhere"], "cannot find"),
        ({"modes": TABLE}, [f"--plan={__file__}"], "is not a plan"),
        ({"modes": TABLE}, ["--plan=missing.json"], "missing.json"),
    ],
)
def test_bad_input_is_refused(tmp_path, scratch, scenario, arguments, cause):
    handmade([(0, 1, 0.0)], **scenario).save(plan := tmp_path / "plan.json")
    code, out, said = finish(scratch, plan, *arguments)
    assert (code, out) == (2, "")
    assert cause in said
    assert "Traceback" not in said
