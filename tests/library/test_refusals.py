"""What libcarq refuses to open, and what it says."""

import ctypes
import errno
import struct
import zlib

import pytest
from library_support import FORMATS, PREFIX

SAMPLE = FORMATS / "plan-bin1-edge.bin"
DATA = SAMPLE.read_bytes()
LIBRARY = ctypes.CDLL(PREFIX / "lib/libcarq.so", use_errno=True)
LIBRARY.carq_open_file.restype = ctypes.c_void_p
LIBRARY.carq_memory_size.restype = ctypes.c_size_t


def refusal(path, role=b"source", index=0):
    error = ctypes.c_char_p()
    assert LIBRARY.carq_open_file(path and bytes(path), role, index, ctypes.byref(error)) is None
    return error.value.decode()


def memory_size(data):
    return LIBRARY.carq_memory_size(data, ctypes.c_size_t(len(data)), b"source", 0, None)


def resealed(at, replacement):
    body = DATA[:at] + replacement + DATA[at + len(replacement) : -4]
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b'{"format": "carq-rt-plan"}', "not a binary plan"),
        (DATA[:5], "cut short"),
        (DATA[:-1], "cut short"),
        (DATA + b"\n", "longer than"),
        (DATA[:100] + b"\xff" + DATA[101:], "checksum"),
        (resealed(8, struct.pack("<I", 1000)), "upgrade"),
        (resealed(32, struct.pack("<d", float("nan"))), "impossible values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file(write, data, message):
    assert message in refusal(write(data, "plan.bin"))


def test_every_cut_and_a_flip_anywhere_are_refused():
    assert memory_size(DATA) > 0
    assert not any(memory_size(DATA[:size]) for size in range(len(DATA)))
    for at in (*range(32), *range(32, len(DATA), 97), len(DATA) - 1):
        assert not memory_size(DATA[:at] + bytes([DATA[at] ^ 1 << at % 8]) + DATA[at + 1 :])


@pytest.mark.parametrize(
    ("role", "index", "message"),
    [
        (b"sorce", 0, "role must be"),
        (None, 0, "role must be"),
        (b"source", 1, "must be 0"),
        (b"relay", 2, "no relay of that index"),
        (b"relay", -1, "no relay of that index"),
        (b"relay", 2**31 - 1, "no relay of that index"),
    ],
)
def test_a_node_that_the_plan_lacks(role, index, message):
    assert message in refusal(SAMPLE, role, index)


def test_a_path_that_is_no_file(tmp_path):
    assert "cannot open" in refusal(tmp_path / "absent.bin")
    assert ctypes.get_errno() == errno.ENOENT
    assert "cannot read" in refusal(tmp_path)
    assert "cannot open" in refusal(None)
