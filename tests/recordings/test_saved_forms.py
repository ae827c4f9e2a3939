"""A table gives the same values however it was saved, or a message that names the line."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recordings.samples import CSV, ROWS, SNR_DB, lines, numbers, read_whole

from carq_rt.errors import InputError

MINUS = "\N{MINUS SIGN}"
SAME = {
    "byte-order mark": lines("{snr},{n}", "snr,seq\n").encode("utf-8-sig"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "Windows-1252": CSV.replace("ok", "prüfen").replace("-", "\N{EN DASH}").encode("cp1252"),
    "Shift JIS": CSV.replace("ok", "測定").encode("cp932"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "doubled carriage returns": CSV.replace("\n", "\r\r\n"),
    "no final line end": CSV.rstrip(),
    "zero padding": CSV + "\0" * 500,
    "Unicode minus": CSV.replace("-", MINUS),
    "upper case": CSV.upper(),
    "padding": CSV.replace(",", " , "),
    "space after commas": lines("{n}, {snr}", "seq, snr\n"),
    "quotes": lines('"{n}","{snr}" ', '"seq","snr"\n'),
    "quoted decimal commas": lines('{n},"{snr}"', "seq,snr\n").replace(".", ","),
    "quoted line break": CSV.replace("ok", '"a, b\n# c"'),
    "one column of decimal commas": lines("{snr}", "SNR, dB\n").replace(".", ","),
    "three decimals after a comma": lines("{n}\t{snr:.3f}", "n\tsnr\n").replace(".", ","),
    "spaces and decimal commas": lines("{n} {snr}", "n snr\n").replace(".", ","),
    "units after numbers": lines("{n},{snr}dB", "n,snr\n"),
    "units row": lines("{n},{snr}", "time,snr\ns,dB\n"),
    "title": "SNR survey, roof, 2024\n\n" + CSV,
    "padded title": "SNR survey,,\n,,\n" + CSV,
    "details": lines("{n},{snr}", "Channel,36\nGain,20\nseq,snr\n"),
    "two header rows": "Packet,Radio,Radio\n" + CSV,
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "comments": "# by hand\n// twice\n" + CSV.replace("\n4,", "\n# 1,2,3\n4,"),
    "blank rows": CSV.replace("\n", "\n  \n,,\n"),
    "trailing separators": CSV.replace("ok", "ok,,"),
    "trailing separator in the header": CSV.replace("state", "state,"),
    "joined files": lines("{snr},{n}", "snr,n\n", ROWS[:4])
    + lines("{snr},{n}", "\ufeffsnr,n\n", ROWS[4:]),
    "code fence": f"```csv\n{CSV}```\n",
    "dates among spaces": lines("2024-05-01 10:00:0{n} {snr}", "time snr\n"),
    "names with spaces": lines("{n:9d}  {snr:8.2f}", "Packet no  Link SNR\n"),
    "printed array": str(np.array(SNR_DB)),
    "time stamps and no header": lines("2024-05-01 10:00:0{n},{snr}"),
    "unnamed index": lines("{n},{snr}", ",snr\n"),
}


@pytest.mark.parametrize("form", SAME)
def test_same_values(form, read):
    trace = read(SAME[form])
    assert trace.snr_db.tolist() == SNR_DB
    assert trace.warnings == ()


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CSV + "10,1", "line 12: left out because it is cut short"),
        (CSV + '10,"1', "line 12: left out because it is cut short"),
        (lines("{n},{snr:.2f}", "n,snr\n") + "10,1", "line 12: left out because it is cut short"),
        (lines("{snr:e}") + "1.5e-", "line 11: left out because it is cut short"),
        (CSV + "Total,71.0,\n", "line 12: left out because it sums up"),
        (CSV.replace("\n4,", "\nlink lost\n4,"), "line 6: left out because it is text"),
        (CSV.replace("0.5,ok", "0.5"), "line 5: fewer than 3 fields"),
    ],
)
def test_odd_lines_are_named(text, warning, read):
    trace = read(text)
    assert trace.snr_db.tolist() == SNR_DB
    assert trace.warnings[0].startswith(warning)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("7.75", "about 8"), "line 4: `about 8` in column `snr` is not a number"),
        (CSV.replace("7.75", "8 ms"), "line 4: `8 ms`"),
        (CSV.replace("7.75", "8k"), "line 4: `8k`"),
        (CSV.replace("7.75", "1_0"), "line 4: `1_0`"),
        (CSV.replace("7.75", "7,75"), "line 4.*decimal commas"),
        (CSV.replace("7.75", '"7.75'), "line 4: a quote is not closed"),
        (CSV.replace(".", ","), "line 2.*decimal commas"),
        ("snr\nabout 5\n3\n4\n", "line 2"),
        ("snr\n5 dB\n-80 dBm\n", "line 3.*another unit"),
        ("t snr cqi\n0 5 7\n1 8\n2 6 9\n", "line 3.*2 fields"),
        ("12,5\n3,25\n7,75\n", r"--column POSITION(.|\n)*12, 3, 7(.|\n)*5, 25, 75"),
    ],
)
def test_doubtful_lines_are_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("header", ["", "snr\n"])
@pytest.mark.parametrize("marker", ["-", "NaN", "n/a", "NULL", "#N/A", '""', "\N{EM DASH}", "inf"])
def test_markers_keep_their_row(header, marker, read):
    assert_array_equal(read(f"{header}{marker}\n4\n{marker}\n6\n").snr_db, [np.nan, 4, np.nan, 6])


def test_long_run_of_markers_at_the_start(read):
    trace = read("n/a\n" * 2000 + "4\n")
    assert (trace.count, trace.missing) == (1, 2000)


def test_thousands_marks_follow_the_evidence(read):
    def linear(text):
        return (10 ** (read(text, unit="linear").snr_db / 10)).tolist()

    assert linear("n\tsnr\n1\t1,250\n2\t0.5\n") == pytest.approx([1250, 0.5])
    assert linear("n\tsnr\n1\t1,250\n2\t0,5\n") == pytest.approx([1.25, 0.5])
    assert linear("n;snr\n1;1.250\n2;2.000,5\n") == pytest.approx([1250, 2000.5])
    with pytest.raises(InputError, match="decimal comma or a thousands comma"):
        linear("n\tsnr\n1\t1,250\n2\t3,500\n")


def test_table_gives_texts_numbers_and_lines(write):
    text = f"Bench 2\n\nMode;SNR (dB);PER\nQPSK 1/2;{MINUS}1,5;5 %\n\nQPSK 3/4;2;-\nQPSK"
    table, cells = read_whole(write(text))
    assert table.names == ["Mode", "SNR (dB)", "PER"]
    assert cells.lines.tolist() == [4, 6]
    assert list(cells.texts(0)) == ["QPSK 1/2", "QPSK 3/4"]
    values, unit = numbers(cells, table.find("snr"))
    assert (values.tolist(), unit) == ([-1.5, 2], "db")
    assert_array_equal(numbers(cells, 2)[0], [5, np.nan])
    assert table.warnings == ["line 7: left out because it is cut short"]
    with pytest.raises(InputError, match="line 4: `QPSK 1/2` in column `Mode`"):
        numbers(cells, 0)


def test_table_columns_may_be_named_by_numbers(write):
    assert read_whole(write("snr,1,2\n0,0.5,0.9\n3,0.1,0.4\n"))[0].names == ["snr", "1", "2"]
