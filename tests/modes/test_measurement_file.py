import numpy as np
import pytest

from carq_rt.errors import InputError
from carq_rt.modes.measurements import read_measurements

HEADER = "mode,rate,snr_db,sent,failed\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, **columns):
        (tmp_path / "m.csv").write_text(text)
        return read_measurements([tmp_path / "m.csv"], columns)

    return from_text


def points(mode):
    return np.column_stack([mode.snr_db, mode.sent, mode.failed]).round(6).tolist()


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "A,1.5,10,200,2\nA,1.5,0,200,50\n",
        HEADER + "A,1.5,0,150,40\nA,1.5,10,200,2\na ,1.5,0,50,10\n",
        "MCS;Bits/symbol;SNR (dB);Packets sent;PER (%)\nA;1,5;0;200;25\nA;1,5;10;200;1\n",
        "mode,rate,snr_linear,tx_packets,rx_packets\nA,1.5,1,200,150\nA,1.5,10,200,198\n",
        "mode,rate,Es/N0,ok,errors\nA,1.5,0,150,50\nA,1.5,10,198,2\n",
        "mode,rate,snr,sent,failed,per\nA,1.5,0,200,50,0.3\nA,1.5,10,200,2,0.0\n",
    ],
)
def test_spellings_of_one_measurement(read, text):
    (mode,), _, warnings = read(text)
    assert (mode.name, mode.rate, warnings) == ("A", 1.5, [])
    assert points(mode) == [[0, 200, 50], [10, 200, 2]]


def test_columns_can_be_chosen(read):
    (mode,) = read("r,x,n,k\n2,3,10,1\n2,4,10,0\n", rate="r", snr="2", sent="n", failed="k").modes
    assert (mode.name, points(mode)) == ("rate 2", [[3, 10, 1], [4, 10, 0]])


def test_numbered_modes_keep_their_order_and_named_ones_go_by_rate(read):
    numbered = read(HEADER + "10,1,0,9,1\n2,3,0,9,1\n2.0,3,1,9,1\n").modes
    named = read(HEADER + "fast,3,0,9,1\nslow,1,0,9,1\n").modes
    assert [mode.name for mode in numbered + named] == ["2", "10", "slow", "fast"]


def test_a_per_alone_counts_as_few_packets_and_says_so(read):
    (mode,), _, (warning,) = read("rate,snr,per\n1,0,0.5\n1,1,0.001\n1,2,0\n")
    assert points(mode) == [[0, 200, 100], [1, 1000, 1], [2, 1000, 0]]
    assert "1,000 packets" in warning


def test_a_log_of_frames_is_pooled(read):
    snr_db = np.random.default_rng(0).uniform(0, 10, 2000)
    (mode,) = read(HEADER + "".join(f"A,1,{x:.4f},4,{int(x < 5)}\n" for x in snr_db)).modes
    assert len(mode.snr_db) == 10 / 0.25 + 1
    assert (mode.sent.sum(), mode.failed.sum()) == (8000, np.sum(snr_db < 5))


def test_incomplete_rows_are_left_out_aloud(read):
    (mode,), _, (warning,) = read(HEADER + "A,1,0,9,1\nA,1,1,0,0\nA,1,2,9,n/a\nA,1,3,9,0\n")
    assert mode.snr_db.tolist() == [0, 3]
    assert "2 rows" in warning
    assert "line 3" in warning


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,1,1,9,10", "more than the packets sent"),
        ("A,1,1,9,-1", "not a count"),
        ("A,1,1,9,0.5", "not a count"),
        ("A,2,1,9,1", "differs from the 1 before it"),
        ("B,3/4,1,9,1", "not information bits per symbol"),
        ("B,,1,9,1", "not information bits per symbol"),
        (",1,1,9,1", "name the mode"),
        ("A,1,-999,9,1", "not an SNR in dB"),
        ("A,1,high,9,1", "not a number"),
    ],
)
def test_a_bad_row_is_named(read, row, message):
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        read(f"{HEADER}A,1,0,9,1\nA,1,5,9,0\n{row}\nA,1,6,9,0\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mode,code rate,snr,per\nA,0.5,0,0.1\n", "no column for the rate"),
        ("mode,rate (Mbps),snr,per\nA,6,0,0.1\n", "no column for the rate"),
        ("rate,gain,per\n1,0,0.1\n", "no column for the SNR per symbol"),
        ("rate,snr,failed\n1,0,3\n", "no column for the packets sent"),
        ("rate,snr,sent\n1,0,3\n", "no column for the packets failed"),
        ("rate,set_snr,est_snr,per\n1,0,0,0.1\n", "several columns that could be `snr`"),
        ("rate,snr,per\n1,0,35\n", "for percentages"),
        ("rate,snr,per,packet_bits\n1,0,0.5,80\n1,1,0.1,800\n", "one packet length at a time"),
    ],
)
def test_an_unclear_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
