"""What a user asks to have read from a recording."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from carq_rt.errors import InputError, require_choice, require_number
from carq_rt.files.tables.cell_notation import SECONDS


@dataclass
class Selection:
    """`read_trace` describes the fields."""

    column: str | int | None
    unit: str | None
    minus: str | int | None
    noise_dbm: float | None
    missing: tuple[str, ...]
    where: Mapping[str | int, str | None]
    index: str | int | None
    time_unit: str | None

    def __post_init__(self) -> None:
        if self.unit is not None:
            self.unit = str(self.unit).lower()
            require_choice("unit", self.unit, ("db", "linear"))
        if self.time_unit is not None:
            require_choice("time unit", self.time_unit, SECONDS)
        if self.noise_dbm is not None:
            self.noise_dbm = require_number("noise_dbm", self.noise_dbm, -200, 100)
            if self.minus is not None:
                raise InputError("--minus and --noise-dbm both give the noise; use one of them")

    @property
    def takes_noise(self) -> bool:
        return self.minus is not None or self.noise_dbm is not None
