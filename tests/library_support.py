"""Building C hosts against libcarq, and recording what `Controller` does for them to repeat."""

import math
import random
import shlex
import shutil
import subprocess
import sys
from array import array
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run_cli

import carq_rt
from carq_rt.controller.binary_plan import binary_plan

HOSTS = ROOT / "tests/library"
FORMATS = ROOT / "tests/formats"
PREFIX = Path(carq_rt.__file__).parent / "libcarq"
BUILD = sys.executable, ROOT / "src_cython/library/build.py"
STRICT = ("-O1", "-Wall", "-Wextra", "-Wpedantic", "-Werror")
C99, CPP = ("cc", "-std=c99"), ("c++", "-std=c++11", "-x", "c++")
# A call is nine numbers. The first says which function, as in replay_host.c.
DECIDE, DECIDE_FULL, IDLE, FEEDBACK, FEEDBACK_FULL, EXPLAIN = range(6)


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=900, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def config(*options):
    return shlex.split(run_cli("config", *options, check=True).stdout)


def build_host(name, program, flags, compiler=C99):
    call(*compiler, *STRICT, HOSTS / f"{name}.c", "-x", "none", *flags, "-o", program)
    return program


def exported(plan, folder):
    (path := folder / "plan.bin").write_bytes(binary_plan(plan))
    return path


def record(plan, slots, role="source", index=0):
    return record_on(carq_rt.Controller(plan, role, index), slots)


def record_on(node, slots):
    """Close the loop on a link that is worse than planned, with every call of release 0.2.

    Returns the calls for replay_host.c, and the numbers that it must answer.
    """
    table, rng = node.plan.scenario.modes, random.Random(slots)
    needs_db = [0, *(mode.required_snr_db(0.5) + 2 for mode in table.modes)]
    packets = table.frame_packets()
    calls, answers = array("d"), array("d")
    odd = math.nan, math.inf, -math.inf
    snr_db = 10.0

    def note(*numbers, answer=()):
        calls.extend((*numbers, *[0] * (9 - len(numbers))))
        answers.extend(answer)

    for slot in range(slots):
        report = snr_db if rng.random() < 0.99 else rng.choice(odd)
        snr_db += 0.02 * (10 - snr_db) + rng.gauss(0, 1)
        age, attempt, sr_db = rng.choice((0, 1, 3)), rng.randint(1, 4), rng.gauss(15, 4)
        if slot % 50 == 7:
            node.idle(report, age=age, sr_snr_db=sr_db)
            note(IDLE, report, age, 0, sr_db)
        if slot % 4:
            mode, power_db = answer = node.decide(report)
            note(DECIDE, report, answer=answer)
        else:
            mode, power_db = answer = node.decide(report, age=age, attempt=attempt, sr_snr_db=sr_db)
            note(DECIDE_FULL, report, age, attempt, sr_db, answer=answer)
        sent = packets[mode]
        failed = sent * (snr_db + power_db < needs_db[mode] or rng.random() < 0.03)
        if slot > 100 and sent and slot % 3:
            node.feedback(sent, failed)
            note(FEEDBACK, sent, failed, answer=[0])
        elif slot > 100:
            rest = {"lost": int(rng.random() < 0.02), "relayed": failed // 2, "slots_ago": 0}
            rest |= {"airtime": 1 + rng.random(), "relay_airtime": 0.1, "relay_energy": 0.05}
            node.feedback(sent, failed, **rest)
            note(FEEDBACK_FULL, sent, failed, *rest.values(), answer=[0])
        if slot % 97 == 0:
            status = node.explain()
            fields = *status.segment_db, *status[1:], status.interference, status.receiver_loss_db
            note(EXPLAIN, answer=[math.nan if value is None else value for value in fields])
    return calls.tobytes(), np.frombuffer(answers)


def assert_repeats(command, recording):
    calls, expected = recording
    np.testing.assert_array_equal(np.frombuffer(call(*command, input=calls)), expected)
