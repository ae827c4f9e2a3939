import numpy as np
import pytest

from carq_rt.modes.built_in import built_in_table
from carq_rt.modes.rescale import rescale
from carq_rt.modes.table import Mode, ModeTable


@pytest.mark.parametrize("name", ["hiperlan2", "80211a", "80211n"])
@pytest.mark.parametrize("bits", [256, 2160, 12_000])
def test_a_packet_survives_if_all_its_parts_do(name, bits):
    table = built_in_table(name)
    rescaled = rescale(table, bits)
    assert rescaled.frame_packets() == table.frame_packets()
    for old, new in zip(table.modes, rescaled.modes, strict=True):
        snr_db = np.linspace(old.required_snr_db(0.8), old.required_snr_db(1e-7), 200)
        expected = 1 - (1 - old.error_rate(snr_db)) ** (bits / table.packet_bits)
        assert new.error_rate(snr_db) == pytest.approx(expected, rel=0.04)


def test_an_error_floor_stays_flat():
    mode = Mode(name="m", rate=1, snr_db=(0, 5, 9), per=(1, 0.01, 0.01))
    (doubled,) = rescale(ModeTable(name="t", modes=(mode,)), 2160).modes
    assert doubled.error_rate(60) == pytest.approx(1 - 0.99**2)
