"""The error rate that a scenario limits while goodput is maximised."""

from typing import Literal, NamedTuple

from carq_rt.scenario.scenario import Scenario


class Goal(NamedTuple):
    """`figure` names the limited attribute of a result or a prediction."""

    figure: Literal["plr", "bler"]
    target: float

    @property
    def words(self) -> str:
        return "loss target" if self.figure == "plr" else "BLER target"

    @property
    def is_throughput_alone(self) -> bool:
        return self.target == 1

    def of(self, figures: object) -> float:
        return float(getattr(figures, self.figure))


def goal_of(scenario: Scenario) -> Goal:
    return Goal("plr", scenario.plr) if scenario.bler is None else Goal("bler", scenario.bler)
