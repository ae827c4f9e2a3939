"""Stores what a release offers. `test_released.py` checks every later version against that.

To record a release, install it, and run this from `tests/` with that installation's Python:

    python -m released.record NAME

Commit the new folder `released/NAME`. Never edit one. Add its version to `RELEASES` in
`library/test_versions.py`. The observers use only public names, the command line and the documented
wire, so that they run on an installed release.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from released import command_line, decisions, python_api, wire

import carq_rt

SCHEMES = ("optimal", "paper", "paper-constant", "direct", "olla")
# Each takes the folder of stored plans and an empty folder, and returns nested dicts.
OBSERVERS = {
    "python-api": python_api.observe,
    "flags": command_line.observe_flags,
    "json-keys": command_line.observe_json_keys,
    "decisions": decisions.observe,
    "wire": wire.observe_native,
    "pmt": wire.observe_pmt,
}


def observe(subject, release):
    """What the installed carq-rt does with the plans of `release`, as it would read from JSON."""
    # Not pytest's folder, whose path can be too long for a Unix socket.
    with tempfile.TemporaryDirectory() as scratch:
        return json.loads(json.dumps(OBSERVERS[subject](release / "plans", Path(scratch))))


def as_text(value, indent=""):
    """JSON, with a dict on one line if it fits."""
    if len(text := json.dumps(value)) <= 80 or not isinstance(value, dict):
        return text
    inner = indent + " "
    lines = (f"{inner}{json.dumps(key)}: {as_text(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def record(release):
    (release / "plans").mkdir(parents=True)
    for scenario in ("textbook", "field"):
        for scheme in SCHEMES:
            plan = carq_rt.make_plan(carq_rt.load_scenario(scenario), scheme)
            plan.save(release / "plans" / f"{scheme}-{scenario}.json")
    for scenario in ("link", "edge"):
        plan = carq_rt.make_plan(carq_rt.load_scenario(scenario))
        plan.save(release / "plans" / f"optimal-{scenario}.json")
    shutil.copy(Path(carq_rt.__file__).parent / "libcarq/include/carq.h", release)
    for subject in OBSERVERS:
        (release / f"{subject}.json").write_text(as_text(observe(subject, release)) + "\n")


if __name__ == "__main__":
    record(Path(__file__).parent / sys.argv[1])
