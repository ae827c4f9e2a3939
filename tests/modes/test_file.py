from pathlib import Path

import pytest

from carq_rt.errors import InputError
from carq_rt.modes.file import load_modes, save_modes
from carq_rt.modes.table import Mode, ModeTable
from carq_rt.scenario.scenario import Scenario

SAMPLE = Path(__file__).parents[1] / "formats" / "modes-v1.toml"


def test_version_1_stays_readable():
    assert load_modes(SAMPLE) == ModeTable(
        name="bench radio",
        packet_bits=800,
        slot_symbols=3200,
        modes=(
            Mode(name="QPSK 1/2", rate=1, a=100, g=2.5),
            Mode(
                name="16-QAM 3/4",
                rate=3,
                snr_db=(-1.5, 10, 12, 14),
                per=(1, 0.9, 0.1, 0.001),
                measured_db=(-1.5, 13.5),
            ),
        ),
    )


@pytest.mark.parametrize("source", ["hiperlan2", "80211A", SAMPLE])
def test_saving_loses_nothing(tmp_path, source):
    save_modes(load_modes(source), tmp_path / "copy.toml")
    assert load_modes(str(tmp_path / "copy.toml")) == load_modes(source)


def test_names_stay_text(tmp_path):
    name = '"\n[[modes]]\nrate = 9 # \\'
    table = ModeTable(name=name, modes=(Mode(name=name, rate=1, a=2, g=3),))
    save_modes(table, tmp_path / "odd.toml")
    assert load_modes(tmp_path / "odd.toml") == table


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("802.11a", "did you mean `80211a`"),
        ("lte", "choose from hiperlan2, 80211a"),
        ("absent.toml", "cannot read absent.toml"),
        ("measured.csv", "carq-rt modes fit"),
    ],
)
def test_unknown_names(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "measured.csv").write_text("mode,rate\n")
    with pytest.raises(InputError, match=message):
        load_modes(name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads up to 1; upgrade"),
        ("version = 1", "", "`version` must be"),
        ("carq-rt-modes", "carq-rt-plan", "not a mode table"),
        ("rate = 3.0", "rat = 3.0", r"modes\[1\].*did you mean `rate`"),
        ("g = 2.5", "", r"modes\[0\].*either `a` and `g`"),
        ("g = 2.5", "g = nan", "`g` must be a number"),
        ("0.1, 0.001", "0.1, 0.2", "must not rise"),
        ("0.1, 0.001", "0.1, 0", "cannot be 0"),
        ("0.1, 0.001", "0.1", "equally long"),
        ("12.0, 14.0", "12.0, 12.0", "must rise"),
        ("slot_symbols = 3200", "slot_symbols = 700", "at least 800"),
    ],
)
def test_invalid_files_name_the_key(tmp_path, old, new, message):
    path = tmp_path / "radio.toml"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        Scenario(modes=load_modes(path))
