"""Files of many blocks, which take the fast path, and files past the limits."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings.samples import CSV, saved
from scipy.io import savemat

from carq_rt.errors import InputError
from carq_rt.files.delimited import text_table
from carq_rt.files.delimited.text_table import TextTable
from carq_rt.files.tables import byte_source, limits

COUNT = 6000
SNR_DB = np.random.default_rng(2).normal(8, 6, COUNT).round(2)
SNR_DB[5::97] = np.nan


@pytest.fixture
def small_blocks(monkeypatch, either_parser):
    """Blocks of 4 KiB, and a count of the rows that the slow row reader goes on to handle."""
    monkeypatch.setattr(byte_source, "BLOCK_BYTES", 4096)
    counted = []
    read = TextTable._rows

    def counting(self, *arguments):
        counted.append(len(found := read(self, *arguments)))
        return found

    monkeypatch.setattr(TextTable, "_rows", counting)
    return counted


def table(template="{n},{snr},7", header="seq,snr,ue\n", inserts=None):
    body = [template.format(n=n, snr="-" if np.isnan(v) else v) for n, v in enumerate(SNR_DB)]
    for row, line in (inserts or {}).items():
        body[row] = f"{line}\n{body[row]}"
    return header + "\n".join(body) + "\n"


REGULAR = {
    "commas": table(),
    "Windows": table().replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": table().replace(",", ";").replace(".", ","),
    "aligned": table("  {n:6d} \t {snr:>8}  7 ", "# seq snr ue\n"),
    "quoted": table('"{n}","{snr}","7"'),
    "Unicode minus": table().replace("-", "\N{MINUS SIGN}"),
    "trailing separator": table("{n},{snr},7,"),
    "trailing separator in the header": table(header="seq,snr,ue,\n"),
    "skipped lines": table(inserts={2000: "#1,2,7", 3000: ",,", 4000: "", 5000: "  "}),
    "one column": table("{snr}", "", inserts={3000: ""}),
    "packed": gzip.compress(table().encode()),
}


@pytest.mark.parametrize("form", REGULAR)
def test_regular_rows_are_parsed_in_bulk(form, read, small_blocks):
    trace = read(REGULAR[form])
    assert_array_equal(trace.snr_db, SNR_DB)
    assert trace.warnings == ()
    assert sum(small_blocks) < COUNT / 4


@pytest.mark.usefixtures("small_blocks")
def test_irregular_rows_follow_the_rules_for_small_files(read):
    text = table(inserts={2000: "seq,snr,ue", 3000: "link lost"}) + "Total,5,7\n6000,1"
    trace = read(text, index="seq")
    assert_array_equal(trace.snr_db, SNR_DB)
    assert_array_equal(trace.index, np.arange(COUNT))
    assert [text.partition(":")[0] for text in trace.warnings] == [
        "line 3003",
        "line 6005",
        "line 6004",
    ]


@pytest.mark.usefixtures("small_blocks")
def test_quoted_line_breaks_across_blocks(read):
    text = table('{n},{snr},"a\n1,2,b"', "seq,snr,note\n")
    assert_array_equal(read(text).snr_db, SNR_DB)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("line", ["1,oops,7", "1,2,5,7", "1,0x10,7", "1,1_0,7", "1,\u0661,7"])
def test_errors_deep_in_a_file_name_their_line(line, read):
    with pytest.raises(InputError, match="line 4003:"):
        read(table(inserts={3990: "# note", 4000: line}).replace("\n", "\r\n"))


@pytest.mark.usefixtures("small_blocks")
def test_a_second_link_late_in_a_file(read):
    text = table(inserts={n: f"{n},60,8" for n in range(5000, 5600)})
    assert "`7`, `8`" in read(text).warnings[-1]
    assert read(text, where="ue=8").snr_db.tolist() == [60] * 600


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize(
    "cell",
    [
        *(
            "+5",
            " 5 ",
            "5.",
            ".5",
            "1e1",
            "1D1",
            "1.234",
            "1,234",
            "5 dB",
            "",
            "N/A",
            "#N/A",
            "-nan",
        ),
        *(
            "+nan",
            "nan(ind)",
            "nan(1)",
            "inf",
            "-Infinity",
            "1e999",
            '"5"',
            '"5"x',
            '"a""b"',
            "5\f",
        ),
        *("true", "1_0", "\uff15", "5\u00a0", "snr"),
    ],
)
def test_an_odd_cell_reads_the_same_with_arrow_and_without(
    delimiter, cell, read, hide_arrow, monkeypatch
):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(byte_source, "BLOCK_BYTES", 4096)
    text = "seq,snr,ue\n" + "1,2.5,7\n" * 900 + "1,CELL,7\n" + "1,3.5,7\n" * 1200
    if delimiter != ",":
        text = text.replace(",", delimiter).replace(".", "," if delimiter == ";" else ".")

    def outcome():
        try:
            trace = read(text.replace("CELL", cell))
        except InputError as error:
            return str(error)
        return list(map(repr, trace.snr_db.tolist())), trace.warnings

    with_arrow = outcome()
    hide_arrow()
    assert outcome() == with_arrow


def test_a_slow_read_names_the_extra(read, hide_arrow, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(byte_source, "BLOCK_BYTES", 4096)
    monkeypatch.setattr(text_table, "_SLOW_CHARACTERS", 20_000)
    assert read(table()).warnings == ()
    hide_arrow()
    (warning,) = read(table()).warnings
    assert 'pip install "carq-rt[arrow]"' in warning


def test_a_small_file_needs_no_heavy_library(write):
    script = (
        "import sys; from carq_rt.recordings.reading import read_trace; read_trace(sys.argv[1]);"
        "print([name for name in ('pyarrow', 'scipy', 'sigmf') if name in sys.modules])"
    )
    command = [sys.executable, "-c", script, write(CSV)]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "[]\n"


def nested_struct(depth):
    return {"a": nested_struct(depth - 1)} if depth else 1.0


PAST_LIMITS = {
    "line": (lambda: b"1," * (10 << 20), "over 16 MiB in one line"),
    "field": (lambda: CSV + "1,2," + "x" * 200_000 + "\n", "over 131,072 characters"),
    "columns": (lambda: ("1," * 10_001 + "1\n") * 17, "over 10,000 columns"),
    "arrays": (lambda: "[" * 100_000, "over 32 levels of nesting"),
    "objects": (lambda: '{"a":' * 40 + "1" + "}" * 40, "over 32 levels of nesting"),
    "structs": (lambda: saved(savemat, nested_struct(40)), "over 32 levels of nesting"),
    "gzip": (lambda: gzip.compress(b"1\n" * (1 << 20)) * 500, "200 times its size"),
    "npz": (lambda: saved(np.savez_compressed, snr=np.zeros(5 << 20)), "200 times its size"),
    "mat": (
        lambda: saved(savemat, {"snr": np.zeros(5 << 20)}, do_compression=True),
        "200 times its size",
    ),
}


@pytest.mark.parametrize("case", PAST_LIMITS)
def test_limits(case, read):
    make, message = PAST_LIMITS[case]
    with pytest.raises(InputError, match=message):
        read(make(), "trace")


@pytest.mark.parametrize(
    ("limit", "data"),
    [
        ("MAX_SAMPLES", CSV),
        ("MAX_JSON_BYTES", "[1, 2, 3, 4]"),
        ("MAX_ARRAY_BYTES", saved(np.save, [1.0, 2.0])),
    ],
    ids=["samples", "JSON", "array"],
)
def test_limits_too_large_to_reach_here(limit, data, read, monkeypatch):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match="the limit"):
        read(data)
