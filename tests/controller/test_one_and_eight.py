"""The search values eight actions at once, and feedback looks at one. They must agree."""

import importlib.util
import random
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import ROOT


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    source = Path(__file__).with_name("one_and_eight.pyx")
    c_file = tmp_path_factory.mktemp("steps") / "one_and_eight.c"
    built = c_file.with_suffix(".so")
    include = f"-I{ROOT}/src_cython"
    cython = [sys.executable, "-m", "cython", "-3", "-X", "cdivision=True"]
    subprocess.run([*cython, include, source, "-o", c_file], check=True)
    flags = ["-shared", "-fPIC", "-Wno-psabi", include, f"-I{sysconfig.get_path('include')}"]
    subprocess.run(["cc", *flags, c_file, "-o", built], check=True)
    spec = importlib.util.spec_from_file_location(source.stem, built)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_both_find_the_same_place_on_a_curve(steps):
    rng, places = random.Random(0), set()
    for _ in range(5000):
        margin_db = rng.choice([rng.uniform(-90, 70), rng.randint(-500, 400) / 8])
        one, eight = steps.curve_place_both_ways(rng.randint(1, 60), rng.randint(0, 27), margin_db)
        assert one == eight
        places.add(one)
    assert len(places) > 4000


def test_both_find_the_same_risk_of_too_much_power(steps):
    rng = random.Random(0)
    under = [rng.random() for _ in range(37)]
    for _ in range(1000):
        levels_db = rng.uniform(-5, 40), rng.uniform(-30, 10), rng.uniform(-40, 80)
        one, eight = steps.not_overdriven_both_ways(under, *levels_db)
        assert one == pytest.approx(eight, abs=1e-6)
