"""The public names, their reference page, and what an import loads."""

import ast
import doctest
import inspect
import re
import subprocess
import sys

import pytest
from helpers import ROOT, plan_for

import carq_rt
from carq_rt.cli import gnuradio as block_commands

LAYERS = [
    *("cli", "gnuradio", "benchmark", "testbed", "simulation", "audit", "planning", "emulator"),
    *("arq", "controller", "plan", "scenario", "modes", "recordings", "files"),
]
# Users receive these from other calls. Scenario has too many arguments for one line.
WITHOUT_SIGNATURE = {"InputError", "ModeStatistics", "Plan", "Preview", "Result", "Status", "Trace"}
WITHOUT_SIGNATURE |= {"Scenario"}
SCENARIO_PAGES = "scenarios.md", "relays.md"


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


def reference_entries():
    """From docs/api.md: the signature and the text of each `name` and each `Class.method`."""
    pattern = r"^( *)- `(\w+)(\(.*?\))?`: (.+)"
    page = (ROOT / "docs/api.md").read_text()
    entries, owner = {}, None
    for indent, name, signature, text in re.findall(pattern, page, re.MULTILINE):
        owner = owner if indent else name
        entries[f"{owner}.{name}" if indent else name] = signature, text
    return entries


def signature_of(function):
    """As the reference writes it: without `self` and without types."""
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def public_members(kind):
    """Its own methods and its attributes, as two sets of names."""
    built_in = [base for base in kind.__mro__ if base.__module__ == "builtins"]
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    # `index` is a method of tuples, but an attribute of some other classes.
    names -= {name for base in built_in for name in dir(base)}
    names = {name for name in names if not name.startswith("_")}
    members = {name: getattr(kind, name, None) for name in names}
    methods = {name for name, member in members.items() if callable(member)}
    return methods, names - methods


def test_the_reference_lists_the_public_names_and_no_others():
    listed = sorted(name for name in reference_entries() if "." not in name)
    assert listed == sorted([*carq_rt.__all__, "ControllerBlock"])


@pytest.mark.parametrize(
    ("entry", "method"),
    [("ControllerBlock", "__init__"), ("ControllerBlock.from_modes", "from_modes")],
)
def test_the_reference_agrees_with_the_gnu_radio_block(entry, method):
    """The source is parsed, because only a Python with GNU Radio can import it."""
    nodes = ast.walk(ast.parse((ROOT / "carq_rt/gnuradio/block.py").read_text()))
    (arguments,) = (n.args for n in nodes if isinstance(n, ast.FunctionDef) and n.name == method)
    del arguments.args[0]
    for argument in (*arguments.args, *arguments.kwonlyargs):
        argument.annotation = None
    assert reference_entries()[entry][0] == f"({ast.unparse(arguments)})"


def test_the_reference_lists_the_blocks_commands():
    listed = re.findall(r"`carq-rt gnuradio (\w+)", (ROOT / "docs/api.md").read_text())
    assert listed == [command.name for command in block_commands.app.registered_commands]


@pytest.mark.parametrize("name", carq_rt.__all__)
def test_the_reference_agrees_with_the_code(name):
    entries, public = reference_entries(), getattr(carq_rt, name)
    assert public.__doc__
    signature, text = entries[name]
    if name not in WITHOUT_SIGNATURE:
        assert signature == signature_of(public)
    if not inspect.isclass(public):
        return
    methods, attributes = public_members(public)
    listed = {key.partition(".")[2] for key in entries if key.startswith(f"{name}.")}
    assert listed == methods
    for method in methods:
        assert getattr(public, method).__doc__
        written = entries[f"{name}.{method}"][0]
        if "..." in written:
            # A bank's method goes on with the keyword arguments of a controller's.
            keywords = signature_of(getattr(carq_rt.Controller, method)).partition("*, ")[2]
            written = written.replace("...)", keywords)
        assert written == signature_of(getattr(public, method))
    named = set(re.findall(r"`(\w+)`", text.partition("Attributes:")[2]))
    assert named <= attributes
    # A record's fields are its arguments, so they need no second list.
    if name == "Scenario":
        signature = "".join((ROOT / "docs" / page).read_text() for page in SCENARIO_PAGES)
    assert attributes - named <= set(re.findall(r"\w+", signature))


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
