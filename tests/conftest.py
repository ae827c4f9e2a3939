import sys

import pytest

from carq_rt.recordings.reading import read_trace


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
