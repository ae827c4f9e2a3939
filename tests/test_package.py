"""The public surface, and what it costs to import."""

import doctest
import re
import subprocess
import sys

from helpers import ROOT, plan_for

import carq_rt

LAYERS = [
    *("cli", "benchmark", "testbed", "simulation", "planning", "emulator", "arq", "controller"),
    *("plan", "scenario", "modes", "recordings", "files"),
]


def test_deciding_imports_nothing_heavy(tmp_path):
    plan_for("optimal", "field").save(path := tmp_path / "plan.json")
    program = f"""
import sys, carq_rt
source = carq_rt.Controller(carq_rt.Plan.load({str(path)!r}), "source")
source.decide(12.3), source.feedback(9, 1), source.explain(), source.decide_many([1.0])
print(*sys.modules)
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "carq_rt.controller._controller" in loaded
    assert not loaded & {"scipy", "matplotlib", "zmq", "typer", "click", "rich", "pyarrow"}


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs/embedding.md").read_text()
    for name in carq_rt.__all__:
        assert getattr(carq_rt, name).__doc__
        assert f"`{name}`" in manual


def test_the_controllers_doctest():
    test = doctest.DocTestParser().get_doctest(carq_rt.Controller.__doc__, {}, "Controller", "", 0)
    assert tuple(doctest.DocTestRunner().run(test)) == (0, 4)


def test_imports_run_one_way():
    for depth, layer in enumerate(LAYERS):
        for path in (ROOT / "carq_rt" / layer).rglob("*.py"):
            imported = set(re.findall(r"^\s*from carq_rt\.(\w+)", path.read_text(), re.MULTILINE))
            assert not imported & set(LAYERS[:depth]), path
