"""``carq-rt node --frames``, and the monitor's table of modes."""

import csv
import io
import time
from collections import Counter
from types import SimpleNamespace

import pytest
from helpers import plan_for, run_cli
from rich.console import Console
from testbed.rig import Rig

from carq_rt.cli.testbed.monitor_view import View

PLAN = "optimal", "bench"


@pytest.fixture(scope="module")
def finished():
    """The source's last status and its frame log, after 300 slots."""
    with Rig(plan_for(*PLAN)) as rig:
        rig.start("source", "--frames", rig.folder / "frames.csv")
        rig.start("destination")
        rig.start("radio", "--slots", 300)
        status = rig.last_words("source")
        return status, list(csv.DictReader((rig.folder / "frames.csv").read_text().splitlines()))


def screen_of(status):
    watcher = SimpleNamespace(latest={"source": status}, heard_at={"source": time.monotonic()})
    console = Console(file=io.StringIO(), width=80)
    console.print(View(watcher).render())
    return console.file.getvalue()


def test_the_frame_log_holds_the_frames_that_the_status_counts(finished):
    status, rows = finished
    assert [int(row["slot"]) for row in rows] == list(range(300))
    answered = Counter(int(row["mode"]) for row in rows if int(row["sent"] or 0))
    assert answered == {row["mode"]: row["frames"] for row in status["modes"]}
    assert answered.total() > 150


def test_the_monitor_shows_the_eight_busiest_modes_in_order(finished):
    status, _ = finished
    assert "source's modes" in screen_of(status)
    pers = {"measured_per": 0.125, "expected_per": 0.25}
    rows = [{"mode": n, "name": f"[MCS{n}]", "frames": 1000 * n, **pers} for n in range(10, 0, -1)]
    lines = screen_of(status | {"modes": rows}).splitlines()
    assert [line.split() for line in lines if "MCS" in line] == [
        [str(n), f"[MCS{n}]", f"{n},000", "0.125", "0.250"] for n in range(3, 11)
    ]


def test_a_node_of_an_older_release_is_shown_without_the_table(finished):
    screen = screen_of({key: value for key, value in finished[0].items() if key != "modes"})
    assert "SNR offset" in screen
    assert "measured PER" not in screen


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("destination --frames frames.csv", "a source or a relay"),
        ("source --frames plan.json", "also the input"),
        ("source --frames both --state both", "a file each"),
        ("source --frames missing/frames.csv", "cannot write"),
        ("source --frames .", "cannot write"),
    ],
)
def test_a_frame_log_that_cannot_be_kept_is_refused_at_the_start(words, message):
    with Rig(plan_for(*PLAN)) as rig:
        options = "--plan", "plan.json", "--endpoints", rig.endpoints
        done = run_cli("node", *words.split(), *options, cwd=rig.folder)
    assert (done.returncode, message in done.stderr) == (2, True)
