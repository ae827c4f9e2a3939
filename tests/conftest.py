import pytest

from carq_rt.recordings.reading import read_trace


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
