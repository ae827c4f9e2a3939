"""plan, simulate, replay, compare and bench, as a user runs them."""

import csv

import numpy as np
import pytest
from helpers import cli_json, plan_for, run_cli, shared_trace

import carq_rt

FIGURES = {"goodput", "spectral_efficiency", "plr", "mean_power"}
COUNTS = {"slots", "offered", "delivered", "lost", "pending"}
PNG = b"\x89PNG"


@pytest.fixture
def walk(tmp_path):
    snr_db = np.random.default_rng(0).normal(12, 4, 600).round(1)
    np.savetxt(path := tmp_path / "walk.csv", snr_db, fmt="%.1f", header="snr_db", comments="")
    return path


def test_plan_gives_table_1s_figure():
    printed = cli_json("plan", "--scheme", "paper", "--snr-db", 10)
    assert printed.keys() >= FIGURES
    assert round(printed["spectral_efficiency"], 3) == 1.911


def test_plan_saves_draws_and_states_its_distance_from_the_bound(tmp_path):
    done = run_cli("plan", "-o", "p.json", "--plot", "p.png", cwd=tmp_path)
    bound = carq_rt.Plan.load(tmp_path / "p.json").predicted.goodput_bound
    assert f"No table on the planner's grid beats {bound:.3f} bit/symbol" in done.stdout
    assert carq_rt.Plan.load(tmp_path / "p.json").scheme == "optimal"
    assert (tmp_path / "p.png").read_bytes().startswith(PNG)


def test_with_a_plan_the_options_change_the_true_channel(tmp_path):
    plan_for().save(path := tmp_path / "p.json")
    options = "--snr-db", 6, "--phy-loss-db", 1, "--slots", 20_000, "--seed", 5, "--open-loop"
    printed = cli_json("simulate", "--plan", path, *options)
    truth = carq_rt.Scenario(snr_db=6, phy_loss_db=1)
    result = carq_rt.simulate(plan_for(), scenario=truth, slots=20_000, seed=5, open_loop=True)
    assert {key: printed[key] for key in FIGURES | COUNTS} == {
        key: getattr(result, key) for key in FIGURES | COUNTS
    }
    assert printed["loss_target"] == "missed"


def test_the_planner_is_not_told_of_the_receiver_loss():
    printed = cli_json("simulate", "--phy-loss-db", 3, "--slots", 1000)
    assert printed["predicted"]["goodput"] == pytest.approx(plan_for().predicted.goodput)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("plan --scheme optimum", "did you mean `optimal`"),
        ("plan --plr 0", "`plr` must be"),
        ("plan --snr-db -30", "no plan meets"),
        ("plan --plot x.jpg", ".png"),
        ("plan --scheme direct -o nowhere/p.json", "cannot write"),
        ("plan --scenario walk.csv -o walk.csv", "also the input"),
        ("simulate --plan absent.json", "cannot read absent.json"),
        ("simulate --plan p.json --scheme paper", "--plan already has a scheme"),
        ("simulate --scheme direct --slots 0", "`slots`"),
        ("simulate --scheme direct --seed -1", "`seed`"),
        ("replay walk.csv --log walk.csv", "also the input"),
        ("replay walk.csv --log slots.txt", ".csv or .npz"),
        ("compare --vary snr-db=1:2:0", "--vary takes"),
        ("compare --vary dopler=0.1", "did you mean `doppler`"),
        ("compare --vary predict=1", "unknown value to vary"),
        ("plan --fading rician", "`rician:K_DB`"),
        ("plan --fading nome", "did you mean `none`"),
        ("plan --sr-reports", "needs `sr_snr_db`"),
        ("simulate --scheme direct --save-learned x.json", "does not learn"),
        ("compare --scenario link --vary relay-position=0.5", "no relay to place"),
        ("bench --samples 1", "--samples"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(arguments, words, walk):
    done = run_cli(*arguments.split(), "--json", cwd=walk.parent)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("\n") == 1
    assert words in done.stderr


def test_a_link_with_no_relay_from_options_alone():
    options = "--relays 0 --fading none --max-transmissions 4 --interference 0.05 --load 0.5"
    text = run_cli("simulate", *options.split(), "--no-silence", "--slots", 30_000).stdout
    for words in ("no fading", "no relay, up to 4", "never silent", "Delay in slots", "learned"):
        assert words in text
    assert "R-D" not in text


def test_replay_without_a_relay_logs_and_draws_only_its_link(walk):
    options = "--relays", 0, "--max-transmissions", 4, "--log", "s.npz", "--plot", "t.png"
    printed = cli_json("replay", walk, *options, "--save-learned", "p.json", cwd=walk.parent)
    assert printed["delay_slots"]["worst"] > printed["delay_slots"]["median"] == 1
    assert "rd_snr_db" not in np.load(walk.parent / "s.npz")
    assert "learned" in carq_rt.Plan.load(walk.parent / "p.json").warnings[-1]


@pytest.mark.slow
def test_compare_places_the_relay():
    """Halfway, with an exponent of 4, each hop is 40 log10(2) = 12.04 dB stronger than S-D."""
    options = "--scheme", "paper", "--slots", 20_000, "--snr-db", 3
    placed = cli_json(
        "compare", *options, "--vary", "relay-position=0.5", "--path-loss-exponent", 4
    )
    direct = cli_json("simulate", *options, "--rd-snr-db", 15.04, "--sr-snr-db", 15.04)
    assert placed["rows"][0]["goodput"] == direct["goodput"]


def test_replay_says_what_it_did(walk):
    text = run_cli("replay", walk).stdout
    for words in ("stand-in", "Planned and scored on the same 600", "Too short to confirm"):
        assert words in text


@pytest.mark.parametrize("log", ["slots.csv", "slots.npz"])
def test_replays_log_adds_up_to_its_report(walk, log):
    options = "--log", log, "--plot", "t.png", "--phy-loss-db", 2, "--open-loop", "--save-plan", "p"
    printed = cli_json("replay", walk, *options, cwd=walk.parent)
    path = walk.parent / log
    columns = (
        np.load(path) if log.endswith("npz") else np.genfromtxt(path, delimiter=",", names=True)
    )
    assert printed["lost"] > 0
    assert (columns["offered"].sum(), columns["lost"].sum(), columns["queue"][-1]) == tuple(
        printed[key] for key in ("offered", "lost", "pending")
    )
    np.testing.assert_allclose(columns["sd_snr_db"], np.loadtxt(walk, skiprows=1), atol=1e-5)
    assert (walk.parent / "t.png").read_bytes().startswith(PNG)
    assert carq_rt.Plan.load(walk.parent / "p").scheme == "optimal"


def test_replay_moves_a_recording_to_the_mean_asked_for(walk):
    cli_json("replay", walk, "--snr-db", 20, "--rd-snr-db", 5, "--log", "s.npz", cwd=walk.parent)
    log = np.load(walk.parent / "s.npz")
    means = [np.mean(10 ** (log[name] / 10)) for name in ("sd_snr_db", "rd_snr_db")]
    assert means == pytest.approx([100, 10**0.5], rel=1e-4)


def test_replay_of_a_drive_test():
    printed = cli_json("replay", shared_trace("ucc5g_driving.csv"), "--column", "SNR")
    assert printed["slots"] == 1841
    assert printed["offered"] == printed["delivered"] + printed["lost"] + printed["pending"] > 0


@pytest.mark.slow
def test_replay_of_two_links_with_a_held_out_half():
    printed = cli_json(
        *("replay", shared_trace("roofnet_sd.csv"), "--sr", shared_trace("roofnet_sr.csv")),
        *("--column", "signal", "--minus", "noise", "--align", "seq", "--feedback-delay", 1),
        *("--plan-on", 0.5, "--scheme", "optimal,paper"),
    )
    optimal, paper = printed["schemes"]
    assert optimal["slots"] == paper["slots"]
    assert (optimal["loss_target"], paper["loss_target"]) == ("unconfirmed", "missed")


def test_compare_marks_misses_and_missing_plans(tmp_path):
    options = "--scheme", "optimal,paper", "--vary", "snr-db=-30,10", "--sr-snr-db", 20
    files = "--csv", "c.csv", "--plot", "c.png", "--slots", 200_000
    done = run_cli("compare", *options, *files, cwd=tmp_path)
    with (tmp_path / "c.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["misses"] for row in rows] == ["plan", "plan", "", "loss"]
    assert (
        float(rows[2]["goodput_low"]) < float(rows[2]["goodput"]) < float(rows[2]["goodput_high"])
    )
    assert "no plan meets" in done.stdout
    assert (tmp_path / "c.png").read_bytes().startswith(PNG)


def test_compare_shows_the_bler_where_that_is_the_goal(tmp_path):
    options = "--scenario", "bench", "--scheme", "optimal,paper", "--vary", "bler=0.05"
    files = "--csv", "c.csv", "--plot", "c.svg", "--slots", 20_000
    done = run_cli("compare", *options, *files, cwd=tmp_path)
    with (tmp_path / "c.csv").open() as file:
        ran, refused = csv.DictReader(file)
    assert float(ran["bler_low"]) <= 0.05
    assert f"{float(ran['bler']):.4f}±" in done.stdout
    assert (refused["bler"], refused["misses"]) == ("", "plan")
    assert ran["target_bler"] == refused["target_bler"] == "0.05"
    # Matplotlib's SVG names each text in a comment.
    drawn = (tmp_path / "c.svg").read_text()
    assert "first tries that fail" in drawn
    assert "packet loss rate" not in drawn


@pytest.mark.slow
def test_compare_redraws_the_paper(tmp_path):
    table = cli_json("compare", "--paper", "table1")["rows"]
    assert list(table[4].values()) == pytest.approx([4, *[1.911] * 4], abs=0.001)
    # The paper reads gains of about 10% and 30% off its Figure 2.
    at_10 = cli_json("compare", "--paper", "figure2", "--plot", tmp_path / "f.svg")["rows"][4]
    assert at_10["paper"] / at_10["paper-constant"] == pytest.approx(1.1, abs=0.02)
    assert at_10["paper-constant"] / at_10["direct"] > 1.3
    assert at_10["snr_db"] == 10
    rows = cli_json("compare", "--paper", "figure3")["rows"]
    assert rows[0].keys() >= {"target_per", "5 dB", "10 dB", "15 dB", "20 dB"}
    eta = np.array([row["10 dB"] for row in rows])
    assert eta.max() == pytest.approx(1.911, abs=0.002)
    assert np.count_nonzero(np.diff(np.sign(np.diff(eta)))) == 1


@pytest.mark.slow
def test_bench_reports_every_path(tmp_path):
    options = "--samples", 400, "--deadline-us", 0.001, "--plot", tmp_path / "b.png"
    rows = cli_json("bench", *options)["paths"]
    assert {row["path"] for row in rows} >= {
        "Python call",
        "Cython call",
        "C call",
        "C, closed loop",
        "C, closed loop: decide",
        "C, closed loop: feedback",
        "Python, closed loop: decide",
        "Python, closed loop: feedback",
        "ZeroMQ inproc",
        "ZeroMQ tcp",
    }
    assert [row["cache"] for row in rows] == ["warm", "cold"] * 16
    for row in rows:
        assert row["median_ns"] <= row["p99_ns"] <= row["p99_9_ns"] <= row["worst_ns"]
        assert not row["meets_deadline"]
    assert (tmp_path / "b.png").read_bytes().startswith(PNG)
