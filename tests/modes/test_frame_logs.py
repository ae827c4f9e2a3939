"""Fitting a radio from the log of its frames."""

import math
import random

import pytest
from helpers import run_cli

import carq_rt
from carq_rt.modes.fit import fit_mode
from carq_rt.modes.measurements import read_measurements

TABLE, LOSS_DB = carq_rt.load_modes("hiperlan2"), 3


def closed_loop_frames(count, seed, step_db=0.3):
    """(mode, reported SNR, failed), on a slow channel and a receiver that needs LOSS_DB more."""
    rng, source, snr_db, frames = random.Random(seed), carq_rt.Controller.from_modes(TABLE), 15, []
    for _ in range(count):
        mode, _ = source.decide(snr_db)
        snr_db += (15 - snr_db) * step_db**2 / 72 + rng.gauss(0, step_db)
        failed = rng.random() < TABLE.modes[mode - 1].error_rate(snr_db - LOSS_DB)
        source.feedback(1, int(failed))
        frames.append((mode, snr_db, failed))
    return frames


def measured(path, text, **columns):
    path.write_text(text)
    return read_measurements([path], columns, rates="hiperlan2")


@pytest.mark.parametrize("lost_frames_have_an_snr", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_closed_loop_log_gives_the_radios_thresholds(tmp_path, seed, lost_frames_have_an_snr):
    rows = [
        f"{mode},{f'{snr_db:.1f}' * (lost_frames_have_an_snr or not failed)},{int(not failed)}\n"
        for mode, snr_db, failed in closed_loop_frames(50_000, seed)
    ]
    modes, _, warnings = measured(tmp_path / "log.csv", "mode,snr,crc\n" + "".join(rows))
    assert "1 or true was taken to mean success" in warnings[0]
    assert ("took the last one known" in str(warnings)) != lost_frames_have_an_snr
    assert len(modes) == len(TABLE.modes)
    for data, true in zip(modes, TABLE.modes, strict=True):
        fitted = fit_mode(data).mode.required_snr_db(0.1)
        assert fitted == pytest.approx(true.required_snr_db(0.1) + LOSS_DB, abs=0.5)


@pytest.mark.parametrize(
    ("name", "good", "bad", "guessed"),
    [
        ("crc", "OK", "KO", False),
        ("harq", "ack", "NACK", False),
        ("success", "True", "False", False),
        ("crc_error", "0", "1.0", False),
        ("lost", "0", "1", False),
        ("ack", "1", "0", False),
        ("result", "1", "0", True),
        ("result", "false", "true", True),
    ],
)
@pytest.mark.parametrize("form", ["table", "log", "json"])
def test_every_spelling_of_an_outcome(tmp_path, name, good, bad, guessed, form):
    # Most frames fail, so the commoner value is not the success.
    frames = [(n % 10, bad if n % 10 < 7 else good) for n in range(100)]
    header, row = {
        "table": (f"mode;snr;{name}\n", "2;{};{}\n"),
        "log": ("", f"[PHY] mode=2 snr={{}} dB {name}={{}}\n"),
        "json": ("", f'{{{{"mode": 2, "snr": {{}}, "{name}": "{{}}"}}}}\n'),
    }[form]
    (mode,), _, warnings = measured(
        tmp_path / "log", header + "".join(row.format(*f) for f in frames)
    )
    assert (mode.sent.tolist(), mode.failed.tolist()) == ([10] * 10, [10] * 7 + [0] * 3)
    assert bool(warnings) == guessed


def test_a_lost_frames_line_may_lack_the_snr(tmp_path):
    text = "rx mode=1 snr=4 crc=OK\nrx mode=1 crc=KO\nidle for 3 s\nrx mode=1 snr=9 crc=OK\n"
    (mode,), _, warnings = measured(tmp_path / "rx.log", text)
    assert (mode.snr_db.tolist(), mode.failed.tolist()) == ([4, 9], [1, 0])
    assert warnings == ["1 frame without an SNR took the last one known"]


def test_two_commands_lead_from_a_log_to_a_plan(tmp_path):
    rows = (f"{m},{s:.1f},{'KO' if f else 'OK'}\n" for m, s, f in closed_loop_frames(20_000, 5))
    (tmp_path / "frames.csv").write_text("mode,snr_db,crc\n" + "".join(rows))
    fit = run_cli("modes", "fit", "frames.csv", "--rate", "hiperlan2", "-o", "r.toml", cwd=tmp_path)
    assert "* extrapolated" in fit.stdout
    advice = fit.stdout.rpartition("Plan with it: carq-rt ")[2].split()
    assert run_cli(*advice, "-o", "plan.json", cwd=tmp_path).returncode == 0
    assert math.isfinite(carq_rt.Plan.load(tmp_path / "plan.json").predicted.goodput)


def test_a_cell_that_is_no_outcome_is_named(tmp_path):
    with pytest.raises(
        carq_rt.InputError, match="line 4: `maybe` in column `crc` is not an outcome"
    ):
        measured(tmp_path / "log.csv", "mode,snr,crc\n1,3,OK\n1,2,KO\n1,2,maybe\n")


@pytest.mark.parametrize(
    ("text", "failed"),
    [
        ("mode,snr,received,bler,crc\n1,3,1,0.5,OK\n1,2,1,0.5,KO\n", [1, 0]),
        ("mode,snr,failed,received,pdr\n1,2,3,1,25\n1,3,1,3,75\n", [3, 1]),
        ("mode,snr,sent,per,psr\n1,2,100,0.25,0.7\n", [25]),
    ],
)
def test_the_most_exact_column_tells_the_errors(tmp_path, text, failed):
    assert measured(tmp_path / "log.csv", text).modes[0].failed.tolist() == failed
