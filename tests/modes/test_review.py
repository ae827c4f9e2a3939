from carq_rt.modes.built_in import BUILT_IN_TABLES
from carq_rt.modes.review import review
from carq_rt.modes.table import Mode, ModeTable


def reviewed(*modes):
    return review(ModeTable(name="t", modes=modes))


def test_the_built_in_tables_need_no_warning():
    assert not any(review(table) for table in BUILT_IN_TABLES.values())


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
