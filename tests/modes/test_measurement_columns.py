"""Which of several likely columns holds a frame's SNR and mode."""

import pytest

from carq_rt.errors import InputError
from carq_rt.modes.measurements import read_measurements

FRAMES = [(n % 4, "OK" if n % 4 > 1 else "KO") for n in range(40)]


def text_of(start, row):
    return start + "".join(row.format(*frame) + "\n" for frame in FRAMES)


@pytest.mark.parametrize(
    ("text", "stray"),
    [
        (text_of("access snr=9\n" * 30, "data mcs=5 sinr={} crc={}"), "snr=snr"),
        (text_of("access mcs=5 snr=9 crc=DTX\n", "data mcs=5 sinr={} crc={}"), "snr=snr"),
        (text_of("cell mode=FDD\n", "data mcs=5 sinr={} crc={}"), "mode=mode"),
        (text_of("mcs,snr,sinr,crc\n5,9,,\n", "5,,{},{}"), "snr=snr"),
        (text_of('{"snr": 9}\n', '{{"mcs": 5, "sinr": {}, "crc": "{}"}}'), "snr=snr"),
    ],
)
def test_a_stray_does_not_replace_the_frames_own_value(text, stray, write):
    (mode,), _, warnings = read_measurements([write(text)], rates="1")
    assert (mode.name, mode.snr_db.tolist()) == ("5", [0, 1, 2, 3])
    assert mode.failed.tolist() == [10, 10, 0, 0]
    assert f"`--column {stray}`" in warnings[0]


def test_a_setting_on_its_own_line_serves_if_chosen_or_alone(write):
    text = text_of("set snr=9\nset snr=9\n", "data sinr={} crc={}")
    chosen = read_measurements([write(text)], {"snr": "snr"}, rates="1")
    alone = read_measurements([write(text.replace("sinr", "n"))], rates="1")
    assert chosen.modes[0].snr_db.tolist() == alone.modes[0].snr_db.tolist() == [9]


def test_modulations_are_modes_only_where_nothing_else_is(write):
    text = "modulation,rate,snr,per\nQPSK,1,3,0.1\nQPSK,1.5,5,0.1\n16-QAM,2,8,0.1\n"
    assert [mode.rate for mode in read_measurements([write(text)]).modes] == [1, 1.5, 2]
    modes = read_measurements([write(text.replace("rate", "x"))], rates="1,2").modes
    assert [mode.name for mode in modes] == ["QPSK", "16-QAM"]


def test_a_column_that_may_name_the_modes_is_offered(write):
    path = write("sf,snr,per\n7,1,0.5\n7,2,0.1\n9,-3,0.4\n")
    with pytest.raises(InputError, match="`--column mode=sf`"):
        read_measurements([path], rates="1,0.5")


@pytest.mark.parametrize("sign", ["%", " %"])
def test_small_percentages_in_a_log_are_not_fractions(sign, write):
    text = f"snr=1 bler=0.9{sign}\nsnr=2 bler=0.2{sign}\nsnr=3 bler=0\n"
    (mode,) = read_measurements([write(text)], rates="1").modes
    assert mode.per == pytest.approx([0.009, 0.002, 0])
