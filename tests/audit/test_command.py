"""``carq-rt audit``, on a recorded run whose every frame got through."""

import numpy as np
import pytest
from helpers import cli_json, plan_for, run_cli

HEADER = "slot,snr_db,report_db,forecast_db,mode,power_db,expected_per,sent,failed,chosen_by"
CHOOSERS = ("table", "filter", "backstop", "host")
MODES = np.random.default_rng(0).integers(1, 7, 600)
RATES = np.array([0.5, 1, 1.5, 2.25, 3, 4.5])


def recorded(path, modes=MODES, failed=0):
    rows = (
        f"{2 * at},30,{30 + at % 3 / 10},30,{mode},0,0.001,2,{failed},{CHOOSERS[at % 4]}"
        for at, mode in enumerate(modes)
    )
    path.write_text("\n".join([HEADER, *rows]) + "\n")
    return path


def test_json(tmp_path):
    found = cli_json("audit", recorded(tmp_path / "run.csv"), "--rate", ",".join(map(str, RATES)))
    assert found["logged_goodput"] == pytest.approx(RATES[MODES - 1].mean(), rel=1e-12)
    assert found["goodput"] == pytest.approx(4.5, rel=0.05)
    assert found["gain"] == pytest.approx(found["goodput"] / found["logged_goodput"] - 1)
    assert 0 < found["gain_interval"][0] <= found["gain"] <= found["gain_interval"][1]
    assert sum(found["gain_by_cause"].values()) == pytest.approx(found["gain"])
    assert found["supported_share"] > 0.8


def test_the_plot_shows_who_chose_and_the_report_says_what_it_cannot_tell(tmp_path):
    log, plot = recorded(tmp_path / "$x^$.csv", [2] * 300), tmp_path / "run.svg"
    done = run_cli("audit", log, "--modes", "hiperlan2", "--plot", plot)
    assert "cannot tell" in done.stdout
    assert all(word in plot.read_text() for word in ("$x^$.csv", *CHOOSERS))


def test_a_link_that_delivered_nothing_has_no_gain(tmp_path):
    found = cli_json("audit", recorded(tmp_path / "run.csv", failed=2), "--modes", "hiperlan2")
    assert (found["logged_goodput"], found["gain"], found["gain_interval"]) == (0, None, [None] * 2)


def test_a_plan_brings_its_own_modes_and_refuses_others(tmp_path):
    plan_for("optimal", "field").save(plan := tmp_path / "plan.json")
    found = cli_json("audit", log := recorded(tmp_path / "run.csv"), "--plan", plan)
    assert found["goodput"] == pytest.approx(4.5, rel=0.1)
    assert any("source runs alone" in note for note in found["notes"])
    done = run_cli("audit", log, "--plan", plan, "--modes", "80211a")
    assert (done.returncode, "whose rates are not those" in done.stderr) == (2, True)


def test_a_delimiter_and_a_header_line_can_be_given(tmp_path):
    plain, odd = recorded(tmp_path / "run.csv"), tmp_path / "odd.csv"
    odd.write_text("mode~snr~crc\n1~3~OK\n" + plain.read_text().replace(",", "~"))
    command = "audit", odd, "--modes", "hiperlan2"
    found = cli_json(*command, "--delimiter", "~", "--header-line", 3)
    assert found == cli_json("audit", plain, "--modes", "hiperlan2")
    assert run_cli(*command, "--header-line", 3).returncode == 2
    done = run_cli(*command, "--delimiter", "7")
    assert (done.returncode, "--delimiter takes" in done.stderr) == (2, True)


def test_replay_points_to_audit(tmp_path):
    done = run_cli("replay", recorded(tmp_path / "run.csv"), "--scheme", "direct")
    assert (done.returncode, "`carq-rt audit`" in done.stderr) == (0, True)


def test_replay_points_to_audit_with_a_given_delimiter(tmp_path):
    log = recorded(tmp_path / "run.csv")
    log.write_text(log.read_text().replace(",", "~"))
    done = run_cli("replay", log, "--scheme", "direct", "--delimiter", "~")
    assert (done.returncode, "`carq-rt audit`" in done.stderr) == (0, True)


def test_a_log_of_two_ht_streams(tmp_path):
    rows = (f"{mcs},40,OK" for mcs in [7, 15] * 150)
    (log := tmp_path / "ht.csv").write_text("\n".join(["mcs,snr,crc", *rows]) + "\n")
    found = cli_json("audit", log, "--rate", "80211n")
    assert found["logged_goodput"] == pytest.approx((5 + 10) / 2)
    assert found["goodput"] == pytest.approx(10, rel=0.1)
