"""Whole packets in a slot. The expected values come from integer arithmetic."""

from fractions import Fraction

import pytest
from helpers import cli_json

import carq_rt
from carq_rt.modes.slot_rounding import rounding_warnings, with_fitting_slot

RATES = ["0.66", "0.99", "1.19", "1.33", "1.49", "1.79", "1.99", "2.23", "2.48", "2.66"]


def table_of(rates, **keys):
    modes = [carq_rt.Mode(name=r, rate=float(r), a=50, g=4 / 2 ** float(r)) for r in rates]
    return carq_rt.ModeTable(name="modem", modes=modes, **keys)


def worst_rounding(rates, slot_symbols, packet_bits=1080):
    packets = [Fraction(rate) * slot_symbols / packet_bits for rate in rates]
    return max(1 - count // 1 / count for count in packets)


@pytest.mark.parametrize("rates", [RATES, ["1.99"], ["0.2344", "5.5547"], ["0.5", "1.5", "2.25"]])
def test_the_shortest_slot_within_one_percent_is_chosen(rates):
    table = table_of(rates)
    fitted = with_fitting_slot(table)
    assert worst_rounding(rates, fitted.slot_symbols) <= 0.01
    shorter = range(table.slot_symbols, fitted.slot_symbols, 7)
    assert all(worst_rounding(rates, slot) > 0.01 for slot in shorter)
    assert rounding_warnings(fitted) == []


def test_rates_too_far_apart_get_the_best_slot_and_a_warning():
    # The fastest mode's 1024 packets leave under two of the slowest, and 1.5 of the next.
    fitted = with_fitting_slot(table_of(["0.01", "0.015", "8"]))
    assert max(fitted.frame_packets()) <= 1024
    (warning,) = rounding_warnings(fitted)
    assert "a longer slot does not help" in warning


def test_modes_fit_chooses_the_slot(write):
    points = [(0, 900), (1, 500), (2, 100), (3, 10)]
    rows = [
        f"{r},{2 * n + db},1000,{failed}\n" for n, r in enumerate(RATES) for db, failed in points
    ]
    table = cli_json("modes", "fit", write("rate,snr,sent,failed\n" + "".join(rows)))
    assert worst_rounding(RATES, table["slot_symbols"]) <= 0.01
    assert table["warnings"] == []


def test_a_plan_warns_and_its_advice_works():
    scenario = carq_rt.Scenario(modes=table_of(["1", "1.99"]))
    (warning,) = carq_rt.make_plan(scenario, "direct").warnings
    assert "mode 2 (`1.99`) down from 1.99 to 1.75" in warning
    # 8 packets of 1080 bits at 1.99 bits per symbol take 4341.7 symbols.
    assert "`slot_symbols = 4342`" in warning
    advised = scenario.replace(modes=table_of(["1", "1.99"], slot_symbols=4342))
    assert carq_rt.make_plan(advised, "direct").warnings == ()
