"""Fitting the flight recorder's file, for a radio whose true curves are `hiperlan2`'s."""

import random

import pytest
from helpers import cli_json

import carq_rt
from carq_rt.modes.fit import fit_mode
from carq_rt.modes.measurements import read_measurements

HEADER = "slot,snr_db,report_db,forecast_db,mode,power_db,expected_per,sent,failed,chosen_by\n"
MODES = carq_rt.load_modes("hiperlan2").modes
RATES = "0.5,1,1.5,2.25,3,4.5"
USED = (2, 3, 6)


def frames(together):
    """The file, and the packets sent and failed in each mode. Packets may fail `together`."""
    rng = random.Random(1)
    rows = []
    totals = {number: [0, 0] for number in USED}
    for slot in range(9000):
        number = rng.choice(USED)
        mode = MODES[number - 1]
        snr_db = round(mode.required_snr_db(0.1) + rng.uniform(-2, 3), 2)
        power_db = rng.choice([-6, 0, 3])
        per = float(mode.error_rate(snr_db))
        sent = int(16 * mode.rate)
        failed = sum(rng.random() < per for _ in range(sent))
        if together:
            failed = sent * (rng.random() < per)
        report = f"{snr_db - power_db + 4:.2f}" if slot % 3 else ""
        outcome = ","
        if slot % 10:
            outcome = f"{sent},{failed}"
            totals[number][0] += sent
            totals[number][1] += failed
        chooser = rng.choice(["table", "filter", "backstop", "host"])
        levels = f"{snr_db},{report},{snr_db - power_db:.2f}"
        rows.append(f"{slot},{levels},{number},{power_db},0.5,{outcome},{chooser}\n")
    return HEADER + "".join(rows), totals


def test_the_counts_are_exact(write):
    text, totals = frames(together=False)
    modes = read_measurements([write(text)], rates=RATES).modes
    assert {int(m.name): [m.sent.sum(), m.failed.sum()] for m in modes} == totals


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(("rates", "notes"), [(RATES, 1), ("1,1.5,4.5", 0), ("hiperlan2", 0)])
def test_the_rates_alone_give_the_true_curves(write, rates, notes, together):
    table = cli_json("modes", "fit", write(frames(together)[0]), "--rate", rates)
    for fitted, number in zip(table["modes"], USED, strict=True):
        true = MODES[number - 1]
        assert (fitted["name"], fitted["rate"]) == (str(number), true.rate)
        assert fitted["required_snr_db"]["0.1"] == pytest.approx(true.required_snr_db(0.1), abs=0.2)
    no_ack, *others = table["warnings"]
    assert "left out 900 rows" in no_ack
    assert ["(`1`, `4`, `5`)" in text for text in others] == [True] * notes


def test_one_frame_lost_at_the_highest_snr_is_no_rising_curve(write):
    outcomes = [(3, 0)] + [(4, 12), (4, 0), (5, 0), (5, 1), (6, 0)] * 20 + [(9, 12)]
    rows = [f"{n},{db},,{db},1,0,0.1,12,{lost},filter\n" for n, (db, lost) in enumerate(outcomes)]
    (data,) = read_measurements([write(HEADER + "".join(rows))], rates="3").modes
    assert 4 < fit_mode(data).mode.required_snr_db(0.1) < 6
