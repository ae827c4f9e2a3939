"""Replays the outcomes of packets that other people measured on real Wi-Fi radios.

The recordings are in ../shared/outcomes, whose README names their authors. A mode's delivery ratio
at a time is that of its rows near that time. Time advances by the chosen mode's airtime.
"""

import csv
import gzip
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import carq_rt
from judge.rivals import Minstrel, Thompson
from judge.slots import replay

FOLDER = Path(__file__).parents[3] / "shared/outcomes"
SETS = ("ath9k", "roofnet")
_STEP_S, _SYMBOLS_PER_S = 0.01, 12e6


class Modes(NamedTuple):
    airtimes_s: np.ndarray
    # In bits per symbol, with all overheads.
    rates: np.ndarray
    needs_db: np.ndarray
    table: carq_rt.ModeTable

    def for_rivals(self):
        halves_db = [mode.required_snr_db(0.5) for mode in self.table.modes]
        return self.rates.tolist(), self.needs_db.tolist(), halves_db


class Trace(NamedTuple):
    """At each _STEP_S: every mode's delivery ratio, and the latest SNR that was measured."""

    deliveries: np.ndarray
    snr_db: np.ndarray


def _columns(lines):
    names, *rows = csv.reader(lines)
    return dict(zip(names, np.array(rows).T, strict=True))


@cache
def modes_of(name):
    """Each mode's PER is 100 * exp(-g * snr) through its nominal threshold, as in libcarq."""
    columns = _columns((FOLDER / name / "modes.csv").read_text().splitlines())
    airtimes_s, bits, needs_db = (
        columns[key].astype(float) for key in ("airtime_s", "payload_bits", "threshold_db")
    )
    rates = bits / airtimes_s / _SYMBOLS_PER_S
    modes = tuple(
        carq_rt.Mode(name=name, rate=float(rate), a=100, g=float(np.log(1000) / 10 ** (db / 10)))
        for name, rate, db in zip(columns["name"], rates, needs_db, strict=True)
    )
    # The slot is long, so that rounding to whole packets does not change the rates.
    slot_symbols = int(1000 * bits[0] / rates.max())
    table = carq_rt.ModeTable(
        name=name, packet_bits=int(bits[0]), slot_symbols=slot_symbols, modes=modes
    )
    return Modes(airtimes_s, rates, needs_db, table)


def paths_of(name):
    return sorted((FOLDER / name).glob("*.csv.gz"))


def _around(counts, radius):
    """The sum over each row and `radius` rows on each side."""
    summed = np.concatenate([[0], np.cumsum(counts)])
    rows = np.arange(counts.size)
    return summed[np.minimum(rows + radius + 1, counts.size)] - summed[np.maximum(rows - radius, 0)]


def _error(series, radius):
    """The squared error over packets, when each row is predicted from the rows around it."""
    summed = 0.0
    for _, sent, good in series:
        guess = (_around(good, radius) - good) / np.maximum(_around(sent, radius) - sent, 1)
        summed += np.sum(good * (1 - guess) ** 2 + (sent - good) * guess**2)
    return summed


def read(path):
    with gzip.open(path, "rt") as lines:
        columns = _columns(lines)
    times, sent, good = (columns[key].astype(float) for key in ("time_s", "sent", "delivered"))
    numbers = range(1, 1 + modes_of(path.parent.name).rates.size)
    rows_of = [columns["mode"].astype(int) == number for number in numbers]
    series = [(times[rows], sent[rows], good[rows]) for rows in rows_of]
    radius = min(2 ** np.arange(12), key=lambda radius: _error(series, radius))
    grid = np.arange(times.min(), times.max(), _STEP_S)
    deliveries = np.zeros((grid.size, len(series)))
    for at, (when, sent, good) in enumerate(series):
        if when.size:
            nearest = np.searchsorted((when[1:] + when[:-1]) / 2, grid)
            ratios = _around(good, radius) / np.maximum(_around(sent, radius), 1)
            deliveries[:, at] = ratios[nearest]
    known = columns["snr_db"] != ""
    snr_db = np.concatenate([[np.nan], columns["snr_db"][known].astype(float)])
    return Trace(deliveries, snr_db[np.searchsorted(times[known], grid, "right")])


def throughput(trace, modes, source, seed=0):
    """Packets delivered in a second, from the first frame on."""
    delivered = replay(source, *trace, _STEP_S, modes.airtimes_s, seed)
    return delivered / (trace.snr_db.size * _STEP_S)


def throughputs(path, seeds=range(3)):
    """Each controller's mean over the seeds. "fixed" is the best fixed mode in hindsight."""
    trace = read(path)
    modes = modes_of(path.parent.name)
    facts = modes.for_rivals()
    slots_per_ms = 1e-3 / modes.airtimes_s.min()
    makers = {
        "ours": partial(carq_rt.Controller.from_modes, modes.table),
        "Minstrel": partial(Minstrel, *facts, slots_per_ms=slots_per_ms),
        **{f"Thompson, {n} frames": partial(Thompson, *facts, memory=n) for n in (300, 1000, 3000)},
    }
    found = {
        name: np.mean([throughput(trace, modes, make(), seed) for seed in seeds])
        for name, make in makers.items()
    }
    return found | {"fixed": (trace.deliveries.mean(axis=0) / modes.airtimes_s).max()}
