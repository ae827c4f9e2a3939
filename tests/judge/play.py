"""Runs a source on a link. All sources get the same channel, random draws and information."""

from typing import NamedTuple

import numpy as np
from plain_link import rayleigh_db

import carq_rt
from judge.links import thresholds_db
from judge.slots import Air, Host

WARM_UP, SLOTS = 10_000, 30_000
_GRID_DB = np.arange(-30 * 20, 70 * 20) / 20


class Channel(NamedTuple):
    """By slot, at 0 dB: the SINR, the signal level, the report, and `spared`.

    `spared` is the probability that a frame escapes the losses that do not depend on its SINR.
    """

    sinr_at_0_db: np.ndarray
    level_db: np.ndarray
    reports: np.ndarray
    spared: np.ndarray


class Run(NamedTuple):
    """By slot: the bits per symbol delivered, the mode, the energy, and counts of packets."""

    bits: np.ndarray
    modes: np.ndarray
    energy: np.ndarray
    sent: np.ndarray
    failed: np.ndarray
    new: np.ndarray
    first_failed: np.ndarray
    lost: np.ndarray


def _levels_db(steps, slots):
    levels_db = np.zeros(slots)
    for start, level_db in steps:
        levels_db[round(start * slots) :] = level_db
    return levels_db


def _bursts(rng, share, length, slots):
    """A two-state Markov chain, which draws its state again every `length` slots on average."""
    redrawn = np.maximum.accumulate(np.arange(slots) * (rng.random(slots) < 1 / length))
    return (rng.random(slots) < share)[redrawn]


def _fading_db(link, rng, slots):
    if not link.doppler:
        return np.zeros(slots)
    scattered = 10 ** (rayleigh_db(rng, slots, 0, link.doppler) / 20)
    phase = np.cumsum(rng.normal(0, 2 * np.pi * link.doppler, slots) + link.doppler)
    scattered = (1 - link.line_of_sight) ** 0.5 * scattered * np.exp(1j * phase)
    return 20 * np.log10(abs(link.line_of_sight**0.5 + scattered))


def _reports(link, rng, seen_db):
    """`seen_db` is the level that the receiver measures, relative to its mean."""
    slots = seen_db.size
    reports = np.minimum(link.slope * seen_db + rng.normal(0, link.noise_db, slots), link.cap_db)
    reports += link.mean_db + link.bias_db
    if link.resolution_db:
        reports = link.resolution_db * np.round(reports / link.resolution_db)
    stuck = round(link.stuck_from * slots)
    reports[stuck:] = reports[stuck - 1]
    absurd = rng.choice([127, 255, -128, np.nan, np.inf, 0, 63, -40], slots)
    reports = np.where(rng.random(slots) < link.absurd_share, absurd, reports)
    return reports + (np.nan if link.no_reports else 0)


def _channel(link, rng, slots):
    seen_db = _levels_db(link.seen_steps, slots) + _fading_db(link, rng, slots)
    share, length, over_noise_db = link.interferer
    jammed_db = _bursts(rng, share, length, slots) * 10 * np.log10(1 + 10 ** (over_noise_db / 10))
    level_db = link.mean_db + seen_db + _levels_db(link.unseen_steps, slots)
    level_db += np.linspace(0, link.drift_db, slots)
    broken = np.arange(slots) >= round(link.broken_from * slots)
    if link.foreign_reports:
        seen_db = np.where(broken, rayleigh_db(rng, slots, 0, link.doppler or 0.005), seen_db)
    reports = _reports(link, rng, seen_db - jammed_db * link.reports_see_interferer)
    spared = (np.arange(slots) % link.cycle[0] >= link.cycle[1]) * (1 - link.frame_loss)
    return Channel(level_db - jammed_db, level_db, reports, np.where(broken, spared, 1.0))


def _curves(link, rng):
    """Each mode's true PER on the grid of SINR, before and after the radio is broken."""
    modes = carq_rt.load_modes(link.table).modes
    needs_db = thresholds_db(link.table)
    ceiling_db = min(needs_db) + link.ceiling * (max(needs_db) - min(needs_db)) + 1
    grid_db = -10 * np.log10(10 ** (-_GRID_DB / 10) + 10 ** (-ceiling_db / 10))
    errors_db = rng.normal(0, link.mode_error_db, len(modes))
    weak = rng.permutation(len(modes)) < len(modes) // 2
    curves = np.ones((2, 1 + len(modes), grid_db.size))
    for at, mode in enumerate(modes):
        curves[0, at + 1] = mode.error_rate(grid_db - errors_db[at])
        curves[1, at + 1] = mode.error_rate(grid_db - errors_db[at] - link.weak_half_db * weak[at])
    for place in link.dead_modes:
        curves[:, 1 + np.argsort(needs_db)[1 + int(place * (len(modes) - 1))]] = 1
    return curves


class World:
    """One realisation of a link, on which any number of sources can run."""

    def __init__(self, link, slots=SLOTS):
        rng = np.random.default_rng([link.seed, 2])
        table = carq_rt.load_modes(link.table)
        self.link = link
        self.channel = _channel(link, rng, slots)
        self.packets = np.array(table.frame_packets(), np.int64)
        self.rates = self.packets * table.packet_bits / table.slot_symbols
        curves = _curves(link, rng)
        self.busy = _bursts(rng, link.busy_share, 5, slots).astype(np.uint8)
        survival = np.ones((2, self.rates.size))
        survival[1, 1:] = (1 - link.airtime_loss) ** (self.rates.max() / self.rates[1:])
        survival[1] *= 1 - link.ratio_range * rng.random(self.rates.size)
        self.air = Air(link, self.channel, curves, survival, _GRID_DB)

    def play(self, source, says_elapsed=False):
        """`source` has a controller's `decide`, `idle` and `feedback`."""
        arrays = self.channel.reports, self.busy, self.packets
        host = Host(self.link, source, self.air, *arrays, says_elapsed)
        host.run()
        log = np.asarray(host.log)
        modes, _, sent, failed, *_ = log
        return Run(self.rates[modes.astype(int)] * (sent - failed) / np.maximum(sent, 1), *log)

    def best_fixed_goodput(self, powers_db):
        """The goodput after the warm-up of the best fixed mode and power, chosen in hindsight."""
        counted = self.busy * (np.arange(self.busy.size) >= WARM_UP)
        most = max((self.rates * self.air.deliveries(db, counted)).max() for db in powers_db)
        return most / (self.busy.size - WARM_UP)


def play(link, source, slots=SLOTS, says_elapsed=False):
    return World(link, slots).play(source, says_elapsed)


def goodput(run, warm_up=WARM_UP):
    return float(run.bits[warm_up:].mean())
