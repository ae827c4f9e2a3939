"""Scenarios from TOML files."""

import pytest
from helpers import ROOT

import carq_rt


def load(tmp_path, text):
    (path := tmp_path / "lab.toml").write_text(text)
    return carq_rt.load_scenario(path)


def test_the_stored_sample_opens_whole():
    assert carq_rt.load_scenario(ROOT / "tests/formats/scenario-v1.toml") == carq_rt.Scenario(
        snr_db=12.5,
        sr_snr_db=25,
        doppler=0.01,
        feedback_delay=2,
        estimation_noise_db=0.5,
        shadowing_db=2,
        shadowing_slots=500,
        phy_loss_db=1,
        plr=0.01,
        max_wait=16,
        relay_outage="drop",
        alpha=0.25,
        min_power_db=-10,
        max_power_db=4,
        power_step_db=1,
        modes=carq_rt.load_modes(ROOT / "tests/formats/modes-v1.toml"),
        fading=carq_rt.Rician(k_db=3),
        sr_fading=carq_rt.Rayleigh(),
        rd_fading=carq_rt.Recorded.from_samples([15, 15, 10, 12]),
        steps=[carq_rt.Step(slot=1000, gain_db=-3, phy_loss_db=1, links=["sd"])],
    )


def test_the_base_supplies_the_rest(tmp_path):
    assert load(tmp_path, 'base = "field"\nsr_snr_db = inf') == carq_rt.Scenario(
        doppler=0.02, feedback_delay=1, max_power_db=3
    )


def test_a_recording_keeps_its_own_mean_unless_one_is_given(tmp_path):
    (tmp_path / "walk.csv").write_text("snr\n20\n20\n")
    law = 'fading = { law = "recorded", file = "walk.csv" }'
    assert load(tmp_path, law).snr_db == pytest.approx(20)
    assert load(tmp_path, law + "\nsnr_db = 7").snr_db == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dopler = 0.1", "did you mean `doppler`"),
        ('fading = { law = "rician", kdb = 3 }', "did you mean `k_db`"),
        ('fading = "rice"', "did you mean `rician`"),
        ('fading = "nakagami"', "missing required field `m`"),
        ("[[steps]]\nslot = 1\ngain = 3", r"steps\[0\].*did you mean `gain_db`"),
        ('base = "feild"', "did you mean `field`"),
        ("plr = 5", "`plr` must be a number from"),
        ("feedback_delay = 1.5", "feedback_delay"),
        ("snr_db = nan", "`snr_db`"),
        ("version = 3", "upgrade"),
        ("relays = 9", "`relays` must be"),
        ("[[relays]]\nrd_snr_db = 3", "relay_links"),
        ("[[relay_links]]\nrd_snr = 3", "did you mean `rd_snr_db`"),
        ('predict = "yes"', "predict"),
        ('csi = "cqi"', "csi"),
        ("# nothing", "sets nothing"),
        ('modes = "nowhere.toml"', "nowhere.toml"),
        ('sr_fading = "rayleigh"', "needs `sr_snr_db`"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(carq_rt.InputError, match=f"lab.toml.*{message}"):
        load(tmp_path, text)


def test_a_misspelt_name_suggests_the_built_in():
    with pytest.raises(carq_rt.InputError, match="did you mean `textbook`"):
        carq_rt.load_scenario("txtbook")


def test_the_mean_snr_moves_both_links():
    assert carq_rt.Scenario(rd_snr_db=3).replace(snr_db=7).rd_snr_db == 7


def test_the_version_2_sample():
    scenario = carq_rt.load_scenario(ROOT / "tests/formats/scenario-v2.toml")
    assert scenario == carq_rt.load_scenario("edge").replace(
        fading=carq_rt.NoFading(),
        relays=2,
        relay_links=(
            carq_rt.RelayLinks(sr_snr_db=22, rd_snr_db=9),
            carq_rt.RelayLinks(rd_fading=carq_rt.Rician(k_db=40)),
        ),
        max_transmissions=6,
        interference=0.05,
        interference_slots=4,
        load=0.5,
        max_delay=200,
        predict=True,
        silence=False,
    )


def test_an_infinite_load_is_a_full_queue(tmp_path):
    assert load(tmp_path, "load = inf") == carq_rt.Scenario()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('snr_db = "12"', "`snr_db`: a number is needed here, but '12' is text; .* as in 12$"),
        ('snr_db = "-3,5 dB"', "without quotes, as in -3.5$"),
        ('plr = "1e-3"', "without quotes, as in 1e-3$"),
        ('plr = "1%"', "without quotes$"),
        ('relays = "2"', "a whole number is needed here, .* as in 2$"),
        ('fading = { law = "rician", k_db = "6" }', "`k_db`: .* as in 6$"),
        ('[[steps]]\nslot = "50"', r"`steps\[0\].slot`: .* as in 50$"),
        ('silence = "False"', "write false without quotes$"),
        ('snr_db = "high"', "but 'high' is text$"),
        ("relays = 1.5", "a whole number is needed here, not a number with decimals$"),
    ],
)
def test_a_value_of_the_wrong_type_gets_plain_words(text, advice, write):
    with pytest.raises(carq_rt.InputError, match=advice):
        carq_rt.load_scenario(write(text, "lab.toml"))
