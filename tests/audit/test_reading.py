"""Frame logs, read as an audit needs them."""

import numpy as np
import pytest

import carq_rt
from carq_rt.audit.frame_file import has_outcomes
from carq_rt.audit.reading import read_log

TABLE = carq_rt.load_modes("hiperlan2")
RECORDED = """\
slot,snr_db,report_db,forecast_db,mode,power_db,expected_per,sent,failed,chosen_by
10,12,11,12,3,0,0.01,6,0,table
14,22,,12,5,10,0.02,12,3,filter
14,22,127,12,5,10,0.02,,,backstop
15,12,13,12,3,0,0.5,6,6,host
"""


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "frames.csv").write_text(text)
        return path

    return save


@pytest.mark.parametrize("rates", [TABLE, "hiperlan2", "1.5,3", "0.5,1,1.5,2.25,3,4.5"])
def test_a_recorded_run_needs_only_the_rates(saved, rates):
    log, warnings = read_log(saved(RECORDED), rates)
    assert log.rates[log.mode].tolist() == [1.5, 3, 3, 1.5]
    assert log.goodput == pytest.approx((1.5 + 3 * 9 / 12 + 0) / 3)
    mean_db = 10 * np.log10(5.5)
    assert log.power_db == pytest.approx(np.array([0, 10, 10, 0]) - mean_db)
    assert log.snr_db == pytest.approx(np.array([11, np.nan, np.nan, 13]) + mean_db, nan_ok=True)
    assert log.slot.tolist() == [10, 14, 14, 15]
    assert list(log.chosen_by) == ["table", "filter", "backstop", "host"]
    assert any("1 SNR beyond" in text for text in warnings)


def test_a_log_reads_the_same_without_pyarrow(saved, hide_arrow):
    pytest.importorskip("pyarrow")
    header, *rows = RECORDED.splitlines()
    frames = (f"{slot},{row.partition(',')[2]}" for slot, row in enumerate(rows * 20_000))
    path = saved("\n".join([header, *frames]) + "\n")
    expected, expected_warnings = read_log(path, TABLE)
    hide_arrow()
    log, warnings = read_log(path, TABLE)
    for name in ("mode", "snr_db", "power_db", "sent", "failed", "slot"):
        np.testing.assert_array_equal(getattr(log, name), getattr(expected, name), err_msg=name)
    assert list(log.chosen_by) == list(expected.chosen_by)
    assert warnings == expected_warnings


def test_a_received_snr_includes_its_frames_power(saved):
    log, _ = read_log(saved("mcs,snr,tx_power_dbm,crc\n0,5,10,OK\n1,15,20,KO\n"), TABLE)
    assert log.mode.tolist() == [1, 2]
    assert log.snr_db == pytest.approx([5 + 10 * np.log10(5.5)] * 2)


def test_frames_need_no_snr(saved):
    log, _ = read_log(saved("snr_db,mode,sent,failed\n,1,2,0\n,2,4,1\n"), TABLE)
    assert np.isnan(log.snr_db).all()
    assert log.goodput == pytest.approx((0.5 + 0.75) / 2)


def test_rates_that_go_by_order_are_shown(saved):
    _, warnings = read_log(saved("mode,snr,crc\nfast,9,OK\nslow,3,KO\n"), "2,1")
    assert any("slow = 1" in text and "fast = 2" in text for text in warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mode,snr,per\n1,3,0.5\n1,4,0.1\n", "as a sweep does"),
        ("mode,snr,sent,failed\n1,3,2000,5\n1,4,2000,1\n", "too many packets for one frame"),
        ("time,mode,snr,crc\n3,1,3,OK\n2,1,4,KO\n1,1,4,OK\n", "oldest frame first"),
        ("mode,snr,power_db,crc\n1,3,0,OK\n1,4,,KO\n", "is not a power"),
        ("mode,snr,crc\n1,3,OK\n9,4,KO\n", "is not in `hiperlan2`"),
        ("mode,snr,crc\n1,300,OK\n1,400,KO\n", "is not an SNR in dB"),
        ("snr,crc\n3,OK\n4,KO\n", "names no modes"),
    ],
)
def test_invalid_logs_are_refused(saved, text, cause):
    with pytest.raises(carq_rt.InputError, match=cause):
        read_log(saved(text), TABLE)


def test_which_files_have_outcomes(saved):
    assert has_outcomes(str(saved(RECORDED)))
    assert not has_outcomes(str(saved("mcs,snr\n1,3\n2,4\n")))
    assert not has_outcomes(str(saved("1.5\n2.5\n")))
    assert not has_outcomes("-")


@pytest.mark.parametrize("modes", ["80211n", carq_rt.load_modes("80211n")], ids=["rate", "modes"])
def test_ht_mcs_numbers_run_through_the_streams(saved, modes):
    log, _ = read_log(saved("mcs,snr,crc\n7,25,OK\n8,9,OK\n15,27,KO\n"), modes)
    # In IEEE 802.11, MCS 8 is BPSK 1/2 on two streams, and MCS 15 is 64-QAM 5/6 on two.
    assert log.rates[log.mode].tolist() == [5, 2 * 0.5, 2 * 5]
    assert len(log.table.modes) == 16
    assert log.has_curves
    log, _ = read_log(saved("mcs,snr,crc\n0,5,OK\n7,25,OK\n"), modes)
    assert log.table == carq_rt.load_modes("80211n")
    with pytest.raises(carq_rt.InputError, match="`32` is not in `80211n`"):
        read_log(saved("mcs,snr,crc\n7,25,OK\n32,30,OK\n"), modes)
