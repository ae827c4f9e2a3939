"""The waveform modem, against theory. Its code runs in GNU Radio's own Python."""

import math
import textwrap
import zlib

import numpy as np
import pytest
import union_bound
from gnuradio_support import WAVEFORM, ask_gnuradio, needs_gnuradio, run_gnuradio
from typer.testing import CliRunner

from carq_rt.cli.main import build_app
from carq_rt.modes.file import load_modes

pytestmark = [needs_gnuradio, pytest.mark.slow]

PREAMBLE = """
import random
import numpy as np
import chains
from modem import Modem
rng = random.Random(0)
def frame(count):
    return [rng.randbytes(131) for _ in range(count)]
"""


def ask(code):
    return ask_gnuradio(PREAMBLE + textwrap.dedent(code), cwd=WAVEFORM)


def test_every_mode_carries_frames_of_any_length_and_none_survives_a_deep_fade():
    strong, faded = ask("""
        with Modem() as modem:
            frames = [(frame(n), mode) for mode in range(1, 9) for n in (0, 1, 2, 3, 5, 25, 70)]
            result = [
                [modem.send(sent, mode, 0, 35).payloads == sent for sent, mode in frames],
                [modem.send(frame(3), 1, 0, snr_db).payloads for snr_db in (-8, -float("inf"))],
            ]
    """)
    assert strong == [True] * 56
    assert faded == [[None] * 3] * 2


def test_the_seal_is_the_standard_crc_32():
    sealed = ask("""
        stage = chains.sealer()
        result = stage(np.arange(131), 135).tolist()
        stage.close()
    """)
    payload = bytes(range(131))
    assert bytes(sealed) == payload + zlib.crc32(payload).to_bytes(4, "little")


def test_symbols_have_unit_power_even_for_an_empty_payload():
    powers = ask("""
        result = []
        for mode in chains.MODES:
            stage = chains.transmitter(mode)
            result.append(float(np.mean(abs(stage(np.zeros(135), mode.packet_symbols)) ** 2)))
            stage.close()
    """)
    assert powers == pytest.approx([1] * 8, abs=0.15)


def test_pilots_show_the_snr_at_the_power_used():
    sent, sounded = ask("""
        with Modem() as modem:
            result = [
                [modem.send(frame(1), 3, -4, 14).snr_db for _ in range(200)],
                [modem.sound(14) for _ in range(200)],
            ]
    """)
    assert [np.mean(sent), np.mean(sounded)] == pytest.approx([10, 14], abs=0.04)
    # From N pilots, the noise power has a relative variance of 1/N, and the signal 2/(N * snr).
    spread_db = 10 / math.log(10) * math.sqrt((1 + 2 / 10) / 1024)
    assert np.std(sent) == pytest.approx(spread_db, rel=0.2)


def test_a_seed_fixes_the_errors_and_no_wrong_payload_passes():
    first, again, other = ask("""
        sent, result = frame(60), []
        for seed in (0, 0, 1):
            with Modem(seed) as modem:
                heard = modem.send(sent, 3, 0, 2.1).payloads
            result.append([None if got is None else got == p for got, p in zip(heard, sent)])
    """)
    assert first == again != other
    assert set(first) == {None, True}


def test_misuse_is_refused():
    messages = ask("""
        result = []
        def attempt(*arguments):
            try:
                modem.send(*arguments)
            except ValueError as error:
                result.append(str(error))
        with Modem() as modem:
            attempt(frame(1), 0, 0, 10)
            attempt([b"short"], 1, 0, 10)
            attempt(frame(1), 1, 0, float("nan"))
        attempt(frame(1), 1, 0, 10)
    """)
    for message, cause in zip(messages, ("from 1 to 8", "131 bytes", "nan", "closed"), strict=True):
        assert cause in message


def test_measuring_then_fitting_gives_the_curves_of_theory(tmp_path):
    measured, table = tmp_path / "modem.csv", tmp_path / "modem.toml"
    run_gnuradio(WAVEFORM / "measure.py", "-o", measured, "--packets", 200, "--failures", 40)
    result = CliRunner().invoke(build_app(), ["modes", "fit", str(measured), "-o", str(table)])
    assert result.exit_code == 0, result.output
    modes = load_modes(table).modes
    assert [mode.rate for mode in modes] == [0.5, 0.75, 1, 1.5, 2, 3, 4, 4.5]
    for mode in modes:
        expected = union_bound.required_snr_db(mode.name, 0.1, 1080)
        assert mode.required_snr_db(0.1) == pytest.approx(expected, abs=0.4)
