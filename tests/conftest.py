import sys
from collections import defaultdict

import pytest

from carq_rt.recordings.reading import read_trace


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Under pytest-xdist, a group of tests runs on one worker, and long groups start first.

    A file is a group, so that its fixtures are built once. All `network` tests are one group, so
    that they never compete for a port.
    """
    if not hasattr(config, "workerinput"):
        return
    groups = defaultdict(list)
    for item in items:
        is_network = item.get_closest_marker("network")
        name = "network" if is_network else f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(name))
        groups[name].append(item)

    def marks_of(group):
        marks = {mark.name for item in group for mark in item.iter_markers()}
        return "network" in marks, "install" in marks, "slow" in marks

    longest_first = sorted(groups.values(), key=marks_of, reverse=True)
    items[:] = [item for group in longest_first for item in group]


@pytest.fixture
def hide_arrow(monkeypatch):
    """After a call, `import pyarrow` fails as it does where the extra is not installed."""
    return lambda: monkeypatch.setitem(sys.modules, "pyarrow", None)


@pytest.fixture(params=["with PyArrow", "without PyArrow"])
def either_parser(request, hide_arrow):
    if request.param == "with PyArrow":
        pytest.importorskip("pyarrow")
    else:
        hide_arrow()


@pytest.fixture
def write(tmp_path):
    def write(content, name="trace.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, name="trace.csv", **options: read_trace(write(content, name), **options)
