"""The public surface, and what it costs to import."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from helpers import ROOT, plan_for

import carq_rt

LAYERS = [
    *("cli", "gnuradio", "benchmark", "testbed", "simulation", "audit", "planning", "emulator"),
    *("arq", "controller", "plan", "scenario", "modes", "recordings", "files"),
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


def test_the_testbeds_folders_import_one_way():
    order = ["radio", "nodes", "traffic", "wire"]
    for depth, folder in enumerate(order):
        for path in (ROOT / "carq_rt/testbed" / folder).glob("*.py*"):
            imported = re.findall(r"from carq_rt\.testbed\.(\w+)", path.read_text())
            assert set(imported) <= set(order[depth:]), path


def test_compiled_methods_have_signatures():
    for kind in (carq_rt.Controller, carq_rt.ControllerBank):
        assert "plan" in inspect.signature(kind).parameters
        for name, method in inspect.getmembers(kind, inspect.isroutine):
            assert name.startswith("_") or inspect.signature(method).parameters


def test_a_controller_names_its_modes_and_takes_only_whole_counts():
    source = carq_rt.Controller(plan_for("direct"))
    assert source.role == "source"
    assert [source.mode_name(mode) for mode in (0, 1)] == ["silence", "BPSK 1/2"]
    assert [source.mode_rate(mode) for mode in (0, 1, 6)] == [0, 0.5, 4.5]
    source.feedback(2.0, 1.0)
    for call in (lambda: source.feedback(1, 0.9), lambda: source.feedback(1, 0, lost=0.5)):
        with pytest.raises(carq_rt.InputError, match="whole numbers"):
            call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: carq_rt.simulate("plan.json"),
        lambda: carq_rt.simulate(plan_for("direct"), scenario="field"),
        lambda: carq_rt.replay([10.0, 12.0], plan="plan.json"),
        lambda: carq_rt.replay([10.0, 12.0], scenario="field"),
        lambda: carq_rt.compare("field"),
        lambda: carq_rt.export_plan("plan.json", format="c"),
    ],
)
def test_a_name_in_place_of_a_plan_or_scenario_is_refused(call):
    with pytest.raises(carq_rt.InputError, match=r"takes a (Plan|Scenario), not '"):
        call()
