"""The powers that a scenario's radio can send at."""

import math

from carq_rt.scenario.scenario import Scenario


def power_levels(scenario: Scenario, most: int = 128) -> list[float]:
    """The radio's powers from low to high; an evenly thinned subset if there are over `most`."""
    span = min(scenario.max_power_db - scenario.min_power_db, 50)
    step = scenario.power_step_db or 0.25
    step *= max(math.ceil(span / step / (most - 1)), 1)
    levels = (scenario.max_power_db - step * down for down in range(int(span / step + 1e-9) + 1))
    low, high = scenario.min_power_db, scenario.max_power_db
    return sorted(min(max(round(level, 9) + 0.0, low), high) for level in levels)


def nominal_power_db(scenario: Scenario) -> float:
    """The power of a constant-power scheme: the budget, or the nearest that the radio has below."""
    if not scenario.power_step_db:
        return min(max(0.0, scenario.min_power_db), scenario.max_power_db)
    levels = power_levels(scenario, most=1 << 16)
    return max((level for level in levels if level <= 0), default=levels[0])
