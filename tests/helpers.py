"""What many tests need: cached plans, hand-made plans, and the command line."""

import json
import struct
import subprocess
import sys
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import carq_rt
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.emulator.driver import drive
from carq_rt.plan.policy import Policy, Segment
from carq_rt.planning.assembly import draft
from carq_rt.simulation.slot_log import SlotLog

ROOT = Path(__file__).parents[1]


@cache
def plan_for(scheme="optimal", scenario="textbook", **changes):
    return carq_rt.make_plan(carq_rt.load_scenario(scenario).replace(**changes), scheme)


def handmade(source, relay=(), retransmitter="relay", **scenario):
    """A plan from segments given as (from_db, mode, power_db) or as Segment."""
    source, relay = (
        Policy(tuple(s if isinstance(s, Segment) else Segment(*s) for s in table))
        for table in (source, relay)
    )
    return draft(
        "handmade", carq_rt.Scenario(**scenario), source, relay, retransmitter=retransmitter
    )


GOOD, DEAD, SILENT = 60.0, -60.0, np.nan


def play(plan, sd, rd=GOOD, sr=np.inf, sd_report=GOOD, rd_report=GOOD, sr_report=GOOD):
    """Run a plan on scripted SNRs: each a number, a series, or a column with one for each relay."""
    shape = plan.scenario.relays, len(sd)
    direct = (np.broadcast_to(value, len(sd)).astype(float) for value in (sd_report, sd))
    hops = (np.broadcast_to(value, shape).astype(float) for value in (rd_report, rd, sr_report, sr))
    block, log = ChannelBlock(*direct, *hops), SlotLog(len(sd))
    result = drive(
        plan, plan.scenario, [block], slots=len(sd), seed=0, closed_loop=True, observer=log
    )
    assert result.offered == result.delivered + result.lost + result.pending
    return result, log.columns


def read_with_numpy(plan, role, snr_db):
    """The plan's table as docs/plans.md defines it, with none of the kernel's machinery."""
    snr_db = np.asarray(snr_db, dtype=np.float64)
    modes, powers = np.zeros(snr_db.shape, int), np.full(snr_db.shape, -np.inf)
    for segment in getattr(plan, role).segments:
        reached = snr_db >= segment.from_db
        modes[reached] = segment.mode
        if segment.level_db is None:
            powers[reached] = segment.power_db if segment.mode else -np.inf
        else:
            limits = plan.scenario.min_power_db, plan.scenario.max_power_db
            powers[reached] = np.clip(segment.level_db - snr_db[reached], *limits)
    return modes, powers


def awkward_snrs(plan, role, count, seed=0):
    """Random SNRs, each threshold with its neighbouring floats, and the special values."""
    starts = np.array([segment.from_db for segment in getattr(plan, role).segments])
    special = [np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, -5e-324, 1.7e308, -1.7e308, 3e9, -3e9]
    edges = [starts, np.nextafter(starts, np.inf), np.nextafter(starts, -np.inf), special]
    rng = np.random.default_rng(seed)
    return rng.permutation(np.concatenate([*edges, *edges, rng.uniform(-30, 60, count)]))


def run_cli(*arguments, **options):
    command = [sys.executable, "-m", "carq_rt", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def cli_json(*arguments, **options):
    done = run_cli(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def shared_trace(name):
    path = ROOT.parent / "shared" / "traces" / name
    if not path.exists():
        pytest.skip("other people's recordings are not kept in the project, and are absent")
    return path


def within_sampling_error(result, name, expected):
    """Within twice the 95% interval, which is four standard errors, or three slots' worth."""
    value, high = getattr(result, name), result.intervals[name][1]
    return abs(value - expected) <= max(2 * (high - value), 3 * value / result.slots)


def sections_of(state):
    """A saved state's sections by tag, with their headers."""
    found, at = {}, 16
    while at < len(state) - 4:
        tag, length = struct.unpack_from("<4sI", state, at)
        found[tag], at = state[at : at + 8 + length], at + 8 + length
    return found


def resealed(body):
    """A saved state with this body, and a length and a checksum that fit it."""
    body = body[:12] + struct.pack("<I", len(body) + 4) + body[16:]
    return body + struct.pack("<I", zlib.crc32(body))


def with_sections(state, sections):
    return resealed(state[:16] + b"".join(sections))
