"""One link's recording, and how it was read."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from carq_rt.files.tables.table import Floats

_PIECE = 1 << 18


@dataclass(frozen=True, eq=False)
class Trace:
    """The SNR of one link over time, as `read_trace` returns it.

    Attributes
    ----------
    snr_db : ndarray of float64
        One value for each row, in dB. NaN marks a missing sample.
    origin, format : str
        The file, and what kind of file it was found to be.
    column : str
        The column that was read, with what was subtracted from it and which rows were kept.
    unit : {"db", "linear"}
        The unit in the file.
    index : ndarray of float64 or None
        Each row's sequence number, or its time in seconds, if an index column was asked for.
    index_column : str
        The name of that column.
    index_kind : {"sequence", "time"} or None
        What the index holds.
    warnings : tuple of str
        Signs that the file may not mean what was assumed, and lines that were left out.

    Examples
    --------
    >>> from carq_rt.recordings.reading import read_trace
    >>> trace = read_trace([0.0, float("nan"), 10.0])
    >>> trace.count, trace.missing, round(trace.mean_db, 2)
    (2, 1, 7.4)
    """

    snr_db: Floats = field(repr=False)
    origin: str = "the array"
    format: str = "array"
    column: str = "column 1"
    unit: Literal["db", "linear"] = "db"
    index: Floats | None = field(default=None, repr=False)
    index_column: str = ""
    index_kind: Literal["sequence", "time"] | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def missing(self) -> int:
        """How many rows have no usable sample."""
        return int(np.count_nonzero(np.isnan(self.snr_db)))

    @property
    def count(self) -> int:
        """How many samples are usable."""
        return len(self.snr_db) - self.missing

    @cached_property
    def mean_db(self) -> float:
        """The mean of the linear SNR, in dB."""
        pieces = (self.snr_db[at : at + _PIECE] for at in range(0, len(self.snr_db), _PIECE))
        total = sum(float(np.nansum(np.exp(piece * (math.log(10) / 10)))) for piece in pieces)
        return 10 * math.log10(total / self.count) if total else math.nan
