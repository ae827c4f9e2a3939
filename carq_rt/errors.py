"""The errors a user can cause, and the checks that raise them."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar, get_args

T = TypeVar("T")


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names the cause and the remedy."""


class InfeasibleError(InputError):
    """No plan meets the loss target. `lowest_plr` is the lowest feasible target, if any."""

    def __init__(self, message: str, lowest_plr: float | None = None) -> None:
        super().__init__(message)
        self.lowest_plr = lowest_plr


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause offering the known word closest to `word`, or all of them if none is close."""
    from difflib import get_close_matches

    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean `{by_lower_case[close[0]]}`?"
    return f"choose from {', '.join(choices)}"


def require_choice(name: str, value: object, known: Iterable[str]) -> str:
    """The one of the `known` words that `value` equals."""
    choices = list(known)
    if value not in choices:
        raise InputError(f"unknown {name} `{value}`; {suggest(str(value), choices)}")
    return choices[choices.index(value)]


def require_type(name: str, value: T, kind: Any) -> T:
    """`value`, if it is of the class `kind`, which may be a union."""
    if not isinstance(value, kind):
        names = (each.__name__.removesuffix("Type") for each in get_args(kind) or (kind,))
        raise InputError(f"`{name}` takes a {' or '.join(names)}, not {value!r:.60}")
    return value


def require_number(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float, if it is a number from `low` to `high`. NaN is refused."""
    if type(value) is float and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"`{name}` must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def require_integer(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"`{name}` must be a whole number from {low} to {high}, not {value!r}")
    return int(value)
