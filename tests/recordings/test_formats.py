"""Every format gives back the values that were written into it."""

import gzip
import io
import json
import math
import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recordings.samples import CSV, FILES, SNR_DB, TEXTS, UE_HEADER, saved, ue_row
from scipy import sparse
from scipy.io import savemat

from carq_rt.errors import InputError
from carq_rt.recordings.reading import read_trace


@pytest.mark.parametrize("name", FILES)
def test_format_is_told_from_content(name, read, monkeypatch):
    trace = read(FILES[name], name)
    assert trace.snr_db.tolist() == SNR_DB
    assert trace.warnings == ()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[name])))
    assert read_trace("-").snr_db.tolist() == SNR_DB


@pytest.mark.parametrize("name", TEXTS)
def test_text_may_be_packed_wide_and_from_windows(name, read):
    data = gzip.compress(TEXTS[name].replace("\n", "\r\n").encode("utf-16"))
    assert read(data, f"{name}.gz").snr_db.tolist() == SNR_DB


def test_arrays():
    values = np.array([3.0, -999.0, 5.0])
    assert_array_equal(read_trace(values).snr_db, [3, np.nan, 5])
    assert values[1] == -999
    assert read_trace(np.ma.array([1, 2, 3], mask=[0, 1, 0])).missing == 1
    assert read_trace([1, None, "3.5"]).count == 2
    assert read_trace([[0, 4], [1, 5], [2, 6]], column=2).snr_db.tolist() == [4, 5, 6]


@pytest.mark.parametrize("bad", [None, 3.0, [], [[1], [2, 3]], [1j, 2j], np.ones((2, 2, 2)), [{}]])
def test_what_is_no_series_is_refused(bad):
    with pytest.raises(InputError):
        read_trace(bad)


def test_console_follows_its_changing_header(read):
    with_neighbour = UE_HEADER.replace("cfo |", "cfo | pci  rsrp |")
    log = (
        ue_row(1)
        + UE_HEADER
        + ue_row(2)
        + "RF status: O=3, U=0, L=0\n--- disconnected ---\n"
        + with_neighbour
        + ue_row(3, "  12   -90 |")
        + ue_row("n/a", " n/a   n/a |")
        + UE_HEADER
        + ue_row(5)
        + ue_row(6)[:50]
    )
    trace = read(log)
    assert_array_equal(trace.snr_db, [1, 2, 3, np.nan, 5])
    assert "1 row cut short" in trace.warnings[0]
    assert "disconnected" in trace.warnings[1]
    assert read(log, column="ul_mcs").snr_db.tolist() == [18] * 5


@pytest.mark.parametrize(
    "prefix", ["[2024-05-01 10:00:{:02d}.5] ", "ue-1  | 2024-05-01T10:00:{:02d}Z \x1b[0m"]
)
def test_console_with_time_stamps(prefix, read):
    log = UE_HEADER + ue_row(4) + ue_row(9)
    stamped = "".join(prefix.format(n) + line for n, line in enumerate(log.splitlines(True)))
    trace = read(stamped, index="time")
    assert trace.snr_db.tolist() == [4, 9]
    assert trace.index[1] - trace.index[0] == 1


def test_base_station_console_has_a_row_for_each_user(read):
    log = " pci rnti  cqi  ri  mcs  brate   ok  nok  (%)  dl_bs | pusch  mcs  brate   ok  nok\n"
    for snr in range(10, 16):
        log += f"   1 4e01   15   1   27   797k  471    0   0%    359 |  {snr}.5   28  28M  44  0\n"
        log += "   1   40   15   1   27   797k  471    0   0%    359 |   2.5   28  28M  44  0\n"
    assert "column `rnti`, which has `4e01`, `40`" in read(log).warnings[0]
    assert read(log, where="rnti=4E01").snr_db.tolist() == [10.5, 11.5, 12.5, 13.5, 14.5, 15.5]


def test_json_lists_inside_records(read):
    reports = [
        {"t": t, "ues": [{"ue": {"rnti": r, "snr": 10 * r + t}} for r in (1, 2)]} for t in range(3)
    ]
    text = "\n".join(map(json.dumps, reports))
    trace = read(text, where={"rnti": 2}, index="t", time_unit="ms")
    assert trace.snr_db.tolist() == [20, 21, 22]
    assert_allclose(trace.index, [0, 0.001, 0.002])
    for path in ("ues[0].ue.snr", "ues.0.ue.snr"):
        assert read(text, column=path).snr_db.tolist() == [10, 11, 12]


def test_json_with_strings_absent_keys_and_python_nan(read):
    records = [{"snr": "8.38"}, {}, {"snr": None}, {"snr": math.nan}, {"snr": 1.234}]
    assert_array_equal(read(json.dumps(records)).snr_db, [8.38, np.nan, np.nan, np.nan, 1.234])


def test_json_rows_are_columns_by_position(read):
    assert read("[[0, 5], [1, 7], [2, 4]]", column=2).snr_db.tolist() == [5, 7, 4]


def test_json_lists_of_values_in_each_record(read):
    text = '{"snr": [1, 11]}\n{"snr": [2, 12]}\n'
    joined = read(text)
    assert joined.snr_db.tolist() == [1, 11, 2, 12]
    assert "--column 'snr[0]'" in joined.warnings[0]
    second = read(text, column="snr[1]")
    assert (second.snr_db.tolist(), second.warnings) == ([11, 12], ())


def test_json_cut_short(read):
    trace = read(TEXTS["lines.jsonl"][:-20])
    assert trace.snr_db.tolist() == SNR_DB[:-1]
    assert "line 10" in trace.warnings[0]
    with pytest.raises(InputError, match="cut short"):
        read(TEXTS["records.json"][:-20])


def test_long_json_lines_with_a_late_key(read):
    early = json.dumps({"state": "searching", "pad": "x" * 1000}) + "\n"
    trace = read(early * 2500 + '{"snr": 4}\n', column="snr")
    assert (trace.count, trace.missing, trace.snr_db[-1]) == (1, 2500, 4)


def test_matlab_struct_array_beside_a_sparse_matrix(read):
    log = np.array([(1, 4.0), (2, np.empty(0)), (3, 6.0)], dtype=[("seq", "O"), ("snr", "O")])
    data = saved(savemat, {"log": log, "h": sparse.eye(3, format="csc")})
    assert_array_equal(read(data, "log.mat").snr_db, [4, np.nan, 6])


@pytest.mark.parametrize("kind", ["f8", "f4", "i2", "u1"])
def test_matlab_matrices_and_texts(kind, read):
    matrix = np.array([[1, 11], [2, 12], [3, 13]], kind)
    data = saved(savemat, {"m": matrix, "site": np.array(["süd", "ost", "süd"]), "h": [1j, 2j]})
    trace = read(data, "m.mat", column="m.2", where="site=süd")
    assert trace.snr_db.tolist() == [11, 13]
    assert "`h` is complex" in trace.warnings[0]


def test_matlab_file_from_a_big_endian_machine(read):
    """Laid out by hand from MathWorks' description, with the name inside its tag."""
    body = struct.pack(">4I", 6, 8, 6, 0) + struct.pack(">4I", 5, 8, 1, 2)
    body += struct.pack(">HH4s", 3, 1, b"snr") + struct.pack(">II2d", 9, 16, 4.5, -2)
    data = b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, len(body)) + body
    assert read(data, "old.mat").snr_db.tolist() == [4.5, -2]


def test_float32_cut_short(read):
    trace = read(FILES["sink.bin"][:-1], "sink.f32")
    assert trace.snr_db.tolist() == SNR_DB[:-1]
    assert "cut short" in trace.warnings[0]


def test_float32_that_is_really_iq(read):
    assert "I/Q" in read(np.exp(0.3j * np.arange(99)).astype("<c8").tobytes(), "rx.dat").warnings[0]


def sigmf_pair(write, datatype, data, **extra):
    facts = {"core:datatype": datatype, "core:version": "1.2.0", "core:sample_rate": 100, **extra}
    meta = {"global": facts, "captures": [{"core:sample_start": 0}], "annotations": []}
    return write(json.dumps(meta), "a.sigmf-meta"), write(data, "a.sigmf-data")


def test_sigmf(write, tmp_path):
    sigmf = pytest.importorskip("sigmf")
    meta, data = sigmf_pair(write, "rf32_le", FILES["sink.bin"])
    sigmf.fromfile(meta).archive(tmp_path / "b.sigmf")
    for path in (meta, data, tmp_path / "b.sigmf"):
        assert read_trace(path).snr_db.tolist() == SNR_DB
    assert_allclose(read_trace(meta, index="time").index, np.arange(10) / 100)


def test_sigmf_integers_are_not_scaled_and_complex_is_refused(write):
    pytest.importorskip("sigmf")
    data = np.array([1, 11, 2, 12, 3, 13], ">i2").tobytes()
    meta, _ = sigmf_pair(write, "ri16_be", data, **{"core:num_channels": 2})
    assert read_trace(meta, column=2).snr_db.tolist() == [11, 12, 13]
    meta, samples = sigmf_pair(write, "cf32_le", FILES["sink.bin"])
    with pytest.raises(InputError, match="complex I/Q"):
        read_trace(meta)
    samples.unlink()
    with pytest.raises(InputError):
        read_trace(meta)


NOISE = np.random.default_rng(0).normal(10, 5, 200)
REFUSED = {
    "empty.csv": (b"", "is empty"),
    "header.csv": (b"time,snr\n", "no rows of numbers"),
    "book.xlsx": (b"PK\x03\x04" + bytes(99), "save the sheet as CSV"),
    "new.mat": (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "-v7"),
    "objects.npy": (saved(np.save, np.array([{}], dtype=object)), "pickled"),
    "gains.npy": (saved(np.save, np.ones(4, complex)), "complex"),
    "short.npy": (FILES["vector.npy"][:-4], "cut short"),
    "short.gz": (gzip.compress(CSV.encode())[:-12], "cut short"),
    "doubles.bin": (NOISE.tobytes(), "float64"),
    "round.bin": (NOISE.round().tobytes(), "float64"),
    "swapped.bin": (NOISE.astype(">f4").tobytes(), "little-endian"),
    "integers.bin": (NOISE.astype("<i4").tobytes(), "integers"),
    "damaged": (CSV.encode().replace(b"ok", b"\1k", 4), "neither text"),
    "samples.cfile": (NOISE.astype("<f4").tobytes(), "I/Q"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_cause(name, read):
    data, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read(data, name)
