"""Everything that a release offered still works. Additions pass; removals and changes fail.

The expected values are what that release did. `record.py` says how to store the next one.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from released.record import OBSERVERS, observe

import carq_rt

RELEASES = sorted(plans.parent for plans in Path(__file__).parent.glob("*/plans"))
# Assigning a method to a pointer holds it to these exact types, and to `noexcept nogil`.
CYTHON_USER = """
from carq_rt cimport Controller, Decision, effective_snr_db_nogil

cdef Decision (*decide)(Controller, double) noexcept nogil
cdef Decision (*decide_aged)(Controller, double, double) noexcept nogil
cdef int (*feedback)(Controller, long, long, long, double, double) noexcept nogil
decide = Controller.decide_nogil
decide_aged = Controller.decide_aged_nogil
feedback = Controller.feedback_nogil

cdef Decision (*decide_full)(Controller, double, double, int, double) noexcept nogil
cdef void (*idle)(Controller, double, double, double) noexcept nogil
cdef int (*feedback_full)(Controller, long, long, long, double, double, long, long) noexcept nogil
cdef double (*effective)(const double*, size_t, int) noexcept nogil
decide_full = Controller.decide_full_nogil
idle = Controller.idle_nogil
feedback_full = Controller.feedback_full_nogil
effective = effective_snr_db_nogil

cdef void (*skip)(Controller, long) noexcept nogil
skip = Controller.skip_nogil

cdef Decision decision
cdef int* mode = &decision.mode
cdef double* power_db = &decision.power_db
"""


def breaks(then, now, path=""):
    """Each difference that would break a user of `then`. Only a dict may gain entries."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{path}/{key} is gone"
            elif key == "required":
                yield from (f"{path} now requires {name}" for name in now[key] if name not in value)
            else:
                yield from breaks(value, now[key], f"{path}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for at, pair in enumerate(zip(then, now, strict=True)):
            yield from breaks(*pair, f"{path}/{at}")
    # Maths libraries differ in the last digits.
    elif now != (pytest.approx(then, rel=1e-9, nan_ok=True) if isinstance(then, float) else then):
        yield f"{path} was {then!r} and is {now!r}"


@pytest.mark.parametrize("subject", OBSERVERS)
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_nothing_released_is_removed_or_changed(release, subject):
    then = json.loads((release / f"{subject}.json").read_text())
    found = list(breaks(then, observe(subject, release)))
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ({"a": [1, 0.5], "required": ["x"], "added": 1}, []),
        ({"a": [1, 0.5], "required": []}, []),
        ({"required": ["x"]}, ["/a is gone"]),
        ({"a": [1, 0.5001], "required": ["x"]}, ["/a/1 was 0.5 and is 0.5001"]),
        ({"a": [1], "required": ["x"]}, ["/a was [1, 0.5] and is [1]"]),
        ({"a": [1, 0.5], "required": ["x", "y"]}, [" now requires y"]),
    ],
)
def test_only_additions_pass_the_comparison(now, expected):
    assert list(breaks({"a": [1, 0.5], "required": ["x"]}, now)) == expected


def test_the_cython_interface_keeps_its_types(tmp_path):
    (tmp_path / "user.pyx").write_text(CYTHON_USER)
    command = [sys.executable, "-m", "cython", "-3", "-I", carq_rt.get_include(), "user.pyx"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
