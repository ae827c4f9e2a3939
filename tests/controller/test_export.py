import csv
import io
import shutil
import subprocess

import msgspec
import numpy as np
import pytest
from helpers import ROOT

import carq_rt
from carq_rt.controller.export import c_header, csv_tables
from carq_rt.plan.policy import Policy, Segment

COMPILERS = {
    "c99": ["cc", "-x", "c", "-std=c99"],
    "c++": ["c++", "-x", "c++", "-std=c++11", "-Wold-style-cast"],
}
STRICT = ["-O2", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
DECIDE = """
#include "plan.h"
#include <stdio.h>
int main(void) {
    double snr_db, row[4];
    while (fread(&snr_db, sizeof snr_db, 1, stdin) == 1) {
        carq_decision source = carq_source_decide(snr_db), relay = carq_relay_decide(snr_db);
        row[0] = source.mode, row[1] = source.power_db;
        row[2] = relay.mode, row[3] = relay.power_db;
        fwrite(row, sizeof row, 1, stdout);
    }
    return 0;
}
"""
ODD_NAME = '=1+1";@x */ ??/ \\ é1\n$prefix %s'


def edited_plan():
    """A gap of silence, both power limits, close thresholds, and a relay that never sends."""
    segments = (
        Segment(-1e-7, 1, level_db=9.0),
        Segment(5.0, 0),
        Segment(float(np.nextafter(5, 6)), 2, power_db=-0.1),
        Segment(7.0, 0),
        Segment(8.1, 6, level_db=1 / 3),
    )
    plan = carq_rt.make_plan(scheme="paper")
    return msgspec.structs.replace(plan, source=Policy(segments), relay=Policy(()))


@pytest.fixture(scope="module", params=["optimal", "paper", "edited"])
def decided(request):
    """A plan, a million SNRs, and each node's mode and power for them from `decide`."""
    plan = edited_plan() if request.param == "edited" else carq_rt.make_plan(scheme=request.param)
    edges = np.array([s.from_db for policy in (plan.source, plan.relay) for s in policy.segments])
    extremes = [np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1.7e308, -1.7e308]
    near = [edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)]
    snr_db = np.concatenate([extremes, *near, np.random.default_rng(0).uniform(-20, 50, 10**6)])
    answers = [
        np.fromiter(map(carq_rt.Controller(plan, role).decide, snr_db.tolist()), "f8,f8")
        for role in ("source", "relay")
    ]
    return plan, snr_db, np.hstack([answer.view("f8").reshape(-1, 2) for answer in answers])


@pytest.fixture(params=COMPILERS)
def run(request, tmp_path):
    compiler = COMPILERS[request.param]
    if shutil.which(compiler[0]) is None:
        pytest.skip(f"there is no `{compiler[0]}` compiler")

    def compile_and_run(program, headers, stdin=b""):
        for name, text in (headers | {"main.c": program}).items():
            (tmp_path / name).write_text(text, encoding="ascii")
        subprocess.run([*compiler, *STRICT, "main.c", "-o", "main"], cwd=tmp_path, check=True)
        done = subprocess.run([tmp_path / "main"], input=stdin, capture_output=True, check=True)
        return done.stdout

    return compile_and_run


def plan_with_mode(name):
    mode = carq_rt.Mode(name=name, rate=1, a=90, g=3.5)
    table = carq_rt.ModeTable(name=name, modes=(mode,))
    return carq_rt.make_plan(carq_rt.Scenario(modes=table), scheme="direct")


def test_the_header_decides_exactly_as_the_controller(decided, run):
    plan, snr_db, expected = decided
    output = run(DECIDE, {"plan.h": c_header(plan)}, snr_db.tobytes())
    np.testing.assert_array_equal(np.frombuffer(output).reshape(-1, 4), expected)


@pytest.mark.parametrize("silence", [True, False])
def test_the_header_follows_attempts_sr_reports_and_each_relay(run, silence):
    plan = carq_rt.Plan.load(ROOT / "tests/formats/plan-v2-edge.json")
    plan = msgspec.structs.replace(plan, scenario=plan.scenario.replace(silence=silence))
    rng = np.random.default_rng(0)
    cases = np.column_stack([rng.uniform(-15, 30, (2, 20_000)).T, rng.integers(1, 5, 20_000)])
    cases[::50, 1], cases[::70, 0] = -np.inf, np.nan
    program = """
        #include "plan.h"
        #include <stdio.h>
        int main(void) {
            double in[3];
            while (fread(in, sizeof in, 1, stdin) == 1) {
                int attempt = 1 + (in[2] > 1) + (in[2] > 2) + (in[2] > 3);
                carq_decision source = carq_source_decide_full(in[0], attempt, in[1]);
                carq_decision relay = carq_relay_decide_full(in[0], attempt, 1);
                printf("%d %g %d %g ", source.mode, source.power_db, relay.mode, relay.power_db);
            }
            return 0;
        }
    """
    printed = run(program, {"plan.h": c_header(plan)}, cases.tobytes()).split()
    source, relay = carq_rt.Controller(plan, "source"), carq_rt.Controller(plan, "relay", 1)
    expected = [
        (*source.decide(sd, sr_snr_db=sr, attempt=int(n)), *relay.decide(sd, attempt=int(n)))
        for sd, sr, n in cases
    ]
    np.testing.assert_array_equal(np.array(printed, float).reshape(-1, 4), expected)
    nodes = {row["node"] for row in csv.DictReader(io.StringIO(csv_tables(plan)))}
    assert nodes >= {"source", "source.last_try", "source.via_relay", "relay", "relay_1.last_try"}


def test_the_csv_read_as_documented_decides_exactly_as_the_controller(decided):
    plan, snr_db, expected = decided
    answers = np.tile([0, -np.inf], (len(snr_db), 2))
    for row in csv.DictReader(io.StringIO(csv_tables(plan))):
        if row["mode"] != "0":
            inside = (snr_db >= float(row["from_db"])) & ~(snr_db >= float(row["to_db"] or "nan"))
            if row["power_db"]:
                power_db = float(row["power_db"])
            else:
                limits = float(row["min_power_db"]), float(row["max_power_db"])
                power_db = np.clip(float(row["level_db"]) - snr_db[inside], *limits)
            column = 2 * (row["node"] == "relay")
            answers[inside, column], answers[inside, column + 1] = int(row["mode"]), power_db
    np.testing.assert_array_equal(answers, expected)


def test_two_prefixes_share_a_program_and_names_stay_text(run):
    headers = {
        "up.h": c_header(plan_with_mode(ODD_NAME), "up_1"),
        "down.h": c_header(edited_plan(), "Down"),
    }
    program = """
        #include "up.h"
        #include "down.h"
        #include "up.h"
        #include <stdio.h>
        int main(void) {
            printf("%d %d %s", UP_1_MODE_COUNT, DOWN_MODE_COUNT, up_1_modes[1].name);
            return 0;
        }
    """
    assert run(program, headers).decode() == f"1 6 {ODD_NAME}"


def test_no_name_becomes_a_formula_or_a_second_line():
    text = csv_tables(plan_with_mode(ODD_NAME))
    rows = list(csv.DictReader(io.StringIO(text)))
    assert rows[1]["mode_name"] == "'=1+1\";'@x */ ??/ \\ é1 $prefix %s"
    assert text.count("\n") == len(rows) + 1


@pytest.mark.parametrize("prefix", ["", "1st", "up-link", "_up", "up_", "a__b", "é", "up\n"])
def test_a_prefix_must_suit_c(prefix):
    with pytest.raises(carq_rt.InputError, match="does not suit C"):
        c_header(edited_plan(), prefix)
