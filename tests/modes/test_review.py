from carq_rt.modes.built_in import built_in_table
from carq_rt.modes.review import review
from carq_rt.modes.table import Mode, ModeTable


def reviewed(*modes):
    return review(ModeTable(name="t", modes=modes))


def test_tables_that_rise_in_rate_and_snr_need_no_warning():
    names = ("hiperlan2", "80211a", "80211n", "80211ax", "nr-256qam")
    assert not any(review(built_in_table(name)) for name in names)


def test_nr_mcs_17_is_slower_than_mcs_16():
    """6 * 438 is less than 4 * 658."""
    (warning,) = review(built_in_table("nr-64qam"))
    assert warning.startswith("mode 18 (`MCS 17 (64-QAM 438/1024)`) is of no use: mode 17")


def test_a_faster_mode_that_is_also_more_robust_makes_the_slower_useless():
    (warning,) = reviewed(
        Mode(name="slow", rate=1, a=50, g=1), Mode(name="fast", rate=2, a=50, g=2)
    )
    assert warning.startswith("mode 1 (`slow`) is of no use: mode 2 (`fast`)")


def test_a_faster_mode_with_a_floor_does_not():
    floored = Mode(name="fast", rate=2, snr_db=(-5, -4, 0), per=(1, 0.005, 0.005))
    assert reviewed(Mode(name="slow", rate=1, a=50, g=1), floored) == []


def test_dead_modes_and_rates_in_megabits():
    dead, megabits = reviewed(Mode(name="m", rate=54, snr_db=(0, 9), per=(1, 1)))
    assert "never gets below" in dead
    assert "Mbit/s" in megabits
