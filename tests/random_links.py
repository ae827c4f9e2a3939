"""Seeded random links with several flaws at once, and the outer loop that they are scored against.

Nothing here comes from the emulator: a link is a few arrays, and its ARQ a list of counts. Both
contenders meet the same channel, and are told the same. bench/flawed_links.py prints the scores.
"""

from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from plain_link import rayleigh_db

import carq_rt

TABLES = ("hiperlan2", "80211a", "80211n", "80211ax", "nr-64qam", "nr-256qam", "dvb-s2")
TRIES, WARM_UP, SLOTS = 4, 4000, 24_000
_POINTS_PER_DB, _LOWEST_DB, _HIGHEST_DB = 20, -30, 70


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _steps(rng, most_db):
    """Up to four levels in dB, each with the share of the run at which it starts."""
    starts = np.sort(rng.random(rng.integers(1, 5)))
    return [(float(start), rng.uniform(-most_db, most_db / 2)) for start in starts]


# The chance that a link has each flaw, and how its size is drawn. `Link` says what they mean.
FLAWS = {
    "bias_db": (0.4, lambda rng: rng.uniform(-20, 20) * rng.random()),
    "slope": (0.15, lambda rng: rng.uniform(0.6, 1.4)),
    "resolution_db": (0.3, lambda rng: rng.uniform(0.5, 4)),
    "cap_db": (0.15, lambda rng: rng.uniform(-6, 4)),
    "noise_db": (0.5, lambda rng: rng.uniform(0.2, 3)),
    "stuck_from": (0.08, lambda rng: rng.uniform(0, 0.5)),
    "no_reports": (0.08, lambda rng: True),
    "period": (0.25, lambda rng: round(_log_uniform(rng, 2, 80))),
    "report_delay": (0.15, lambda rng: int(rng.integers(2, 9))),
    "reports_need_ack": (0.2, lambda rng: True),
    "absurd_share": (0.15, lambda rng: _log_uniform(rng, 1e-3, 0.03)),
    "seen_steps": (0.3, lambda rng: _steps(rng, 12)),
    "unseen_steps": (0.3, lambda rng: _steps(rng, 12)),
    "drift_db": (0.15, lambda rng: rng.uniform(-6, 6)),
    "interferer": (
        0.45,
        lambda rng: (rng.uniform(0, 0.8), _log_uniform(rng, 1, 1000), _log_uniform(rng, 2, 80)),
    ),
    "reports_see_interferer": (0.25, lambda rng: True),
    "lost_acks": (0.15, lambda rng: rng.uniform(0, 0.3)),
    "acks_read_as_nacks": (0.15, lambda rng: rng.uniform(0, 0.15)),
    "ack_delay": (0.3, lambda rng: round(_log_uniform(rng, 1, 16))),
    "ceiling": (0.2, lambda rng: rng.uniform(0.4, 1)),
    "dead_modes": (0.2, lambda rng: rng.random(rng.integers(1, 4)).tolist()),
    "mode_error_db": (0.3, lambda rng: rng.uniform(0.2, 1.5)),
    "power_slope": (0.2, lambda rng: rng.uniform(0.6, 1.3)),
    "one_packet": (0.45, lambda rng: True),
    "fail_together": (0.2, lambda rng: True),
    "busy_share": (0.25, lambda rng: rng.uniform(0.1, 0.9)),
    "hides_ages": (0.15, lambda rng: True),
    "hides_losses": (0.4, lambda rng: True),
}


@dataclass
class Link:
    """The defaults are a flawless steady link, with reports one slot late."""

    table: str = "hiperlan2"
    mean_db: float = 10.0
    doppler: float = 0.0
    # The steady path's share of the power.
    line_of_sight: float = 0.0
    seed: int = 0
    # The reports: their errors, their cap over the mean, and the share of the run after which they
    # stay at one value. Absurd ones are sentinels and wild numbers.
    bias_db: float = 0.0
    slope: float = 1.0
    resolution_db: float = 0.0
    cap_db: float = np.inf
    noise_db: float = 0.0
    stuck_from: float = 1.0
    no_reports: bool = False
    period: int = 1
    report_delay: int = 1
    reports_need_ack: bool = False
    absurd_share: float = 0.0
    # The channel. The interferer has a share of slots, a mean burst length, and a level over the
    # noise in dB.
    seen_steps: list = field(default_factory=list)
    unseen_steps: list = field(default_factory=list)
    drift_db: float = 0.0
    interferer: tuple = (0.0, 1.0, 0.0)
    reports_see_interferer: bool = False
    lost_acks: float = 0.0
    acks_read_as_nacks: float = 0.0
    ack_delay: int = 0
    # The radio. The ceiling on SINR and the dead modes are shares of the way up the table. The
    # amplifier's distortion grows with the cube of the power, and is 20 dB down at that power.
    ceiling: float = np.inf
    dead_modes: list = field(default_factory=list)
    mode_error_db: float = 0.0
    power_slope: float = 1.0
    distorts_from_db: float = np.inf
    # The host. It has packets in `busy_share` of the slots, and may pass neither `age` and
    # `slots_ago`, nor `lost`.
    one_packet: bool = False
    fail_together: bool = False
    busy_share: float = 1.0
    hides_ages: bool = False
    hides_losses: bool = False
    never_names_frames: bool = False


class Run(NamedTuple):
    """By slot: the bits per symbol delivered, the energy, and the mode."""

    bits: np.ndarray
    energy: np.ndarray
    modes: np.ndarray


def thresholds_db(table):
    return [mode.required_snr_db(0.1) for mode in carq_rt.load_modes(table).modes]


def random_link(seed):
    rng = np.random.default_rng([seed, 1])
    table = TABLES[rng.integers(len(TABLES))]
    needs_db = thresholds_db(table)
    return Link(
        table=table,
        mean_db=rng.uniform(min(needs_db) + 6, max(needs_db) + 3),
        doppler=_log_uniform(rng, 5e-4, 0.05) * (rng.random() < 0.7),
        line_of_sight=rng.uniform(0.5, 0.95) * (rng.random() < 0.3),
        seed=seed,
        **{name: draw(rng) for name, (chance, draw) in FLAWS.items() if rng.random() < chance},
    )


@cache
def ordinary_plan(table):
    """Scenario `link`, with its mean SNR in the middle of the table."""
    middle_db = round(np.mean(thresholds_db(table))) + 3
    modes = carq_rt.load_modes(table)
    return carq_rt.make_plan(carq_rt.load_scenario("link").replace(modes=modes, snr_db=middle_db))


def closed_controller(plan):
    source = carq_rt.Controller(plan, "source")
    source.feedback(0, 0)
    return source


class Olla:
    """Thresholds at 10% PER, at 0 dB power, on the last sane report plus an offset.

    The offset stops where it could change nothing, as srsRAN's does.
    """

    def __init__(self, table, step_db=0.3, target=0.15):
        rates = [mode.rate for mode in carq_rt.load_modes(table).modes]
        self.needs_db, self.modes = [], []
        for need_db, mode in sorted(zip(thresholds_db(table), range(len(rates)), strict=True)):
            if not self.modes or rates[mode] > rates[self.modes[-1] - 1]:
                self.needs_db.append(need_db)
                self.modes.append(mode + 1)
        self.down_db, self.up_db = step_db, step_db * target / (1 - target)
        self.report_db, self.offset_db, self.rank = float(np.mean(self.needs_db)), 0.0, 0

    def decide(self, snr_db, **_):
        self.report_db = snr_db if abs(snr_db) < 100 else self.report_db
        self.rank = max(bisect_right(self.needs_db, self.report_db + self.offset_db) - 1, 0)
        return self.modes[self.rank], 0.0

    idle = decide

    def feedback(self, sent, failed, **_):
        share = failed / sent
        self.offset_db += self.up_db * (1 - share) * (self.rank < len(self.modes) - 1)
        self.offset_db -= self.down_db * share * (self.rank > 0)


def _levels_db(steps, slots):
    levels_db = np.zeros(slots)
    for start, level_db in steps:
        levels_db[round(start * slots) :] = level_db
    return levels_db


def _bursts(rng, share, length, slots):
    """A two-state Markov chain, whose bursts last `length` slots more than chance gives."""
    redrawn = np.maximum.accumulate(np.arange(slots) * (rng.random(slots) < 1 / length))
    return (rng.random(slots) < share)[redrawn]


def _channel(link, rng, slots):
    """By slot: the SINR that a frame meets at 0 dB, and the report that is measured."""
    snr_db = link.mean_db + _levels_db(link.seen_steps, slots)
    if link.doppler:
        scattered = 10 ** (rayleigh_db(rng, slots, 0, link.doppler) / 20)
        phase = np.cumsum(rng.normal(0, 2 * np.pi * link.doppler, slots) + link.doppler)
        gain = link.line_of_sight**0.5 + (1 - link.line_of_sight) ** 0.5 * scattered * np.exp(
            1j * phase
        )
        snr_db += 20 * np.log10(abs(gain))
    share, length, over_noise_db = link.interferer
    jammed_db = _bursts(rng, share, length, slots) * 10 * np.log10(1 + 10 ** (over_noise_db / 10))
    unseen_db = _levels_db(link.unseen_steps, slots) + np.linspace(0, link.drift_db, slots)

    reports = snr_db - jammed_db * link.reports_see_interferer - link.mean_db
    reports = np.minimum(link.slope * reports + rng.normal(0, link.noise_db, slots), link.cap_db)
    reports += link.mean_db + link.bias_db
    if link.resolution_db:
        reports = link.resolution_db * np.round(reports / link.resolution_db)
    stuck = round(link.stuck_from * slots)
    reports[stuck:] = reports[stuck - 1]
    absurd = rng.choice([127, 255, -128, np.nan, np.inf, 0, 63, -40], slots)
    reports = np.where(rng.random(slots) < link.absurd_share, absurd, reports)
    return snr_db - jammed_db + unseen_db, reports + (np.nan if link.no_reports else 0)


def _curves(link, rng):
    """Each mode's true PER on a grid of SINR, from mode 1."""
    modes, needs_db = carq_rt.load_modes(link.table).modes, thresholds_db(link.table)
    grid_db = np.arange(_LOWEST_DB * _POINTS_PER_DB, _HIGHEST_DB * _POINTS_PER_DB) / _POINTS_PER_DB
    ceiling_db = min(needs_db) + link.ceiling * (max(needs_db) - min(needs_db)) + 1
    grid_db = -10 * np.log10(10 ** (-grid_db / 10) + 10 ** (-ceiling_db / 10))
    curves = [mode.error_rate(grid_db - rng.normal(0, link.mode_error_db)) for mode in modes]
    for place in link.dead_modes:
        curves[np.argsort(needs_db)[1 + int(place * (len(modes) - 1))]] = np.ones(grid_db.size)
    return [None, *(curve.tolist() for curve in curves)]


def play(link, source, slots=SLOTS, says_elapsed=False):
    """`source` has a controller's `decide`, `idle` and `feedback`."""
    rng, table = np.random.default_rng([link.seed, 2]), carq_rt.load_modes(link.table)
    met_db, reports = (series.tolist() for series in _channel(link, rng, slots))
    curves, busy = _curves(link, rng), _bursts(rng, link.busy_share, 5, slots).tolist()
    fates, ack_fates = rng.random((2, slots)).tolist()
    packets, last_point = table.frame_packets(), len(curves[1]) - 1
    rates = [count * table.packet_bits / table.slot_symbols for count in packets]
    bits, energy, modes = np.zeros((3, slots))
    # Packets by the tries that they have had, and each frame on its way to its ACK.
    waiting, flying = [0] * TRIES, deque()
    # Late ACKs of lone packets all look alike, so the manual asks such a host to name their frames.
    names_frames = not link.hides_ages or (link.one_packet and link.ack_delay > 0)
    names_frames &= not link.never_names_frames
    measured, heard, lost, called = -1, True, 0, -1
    for slot in range(slots):
        newest = slot - link.report_delay
        if newest >= 0 and newest % link.period == 0 and (heard or not link.reports_need_ack):
            measured = newest
        report_db = reports[measured] if measured >= 0 else np.nan
        known = {} if link.hides_ages else {"age": slot - measured}
        mode, heard = 0, False
        if busy[slot]:
            if says_elapsed:
                known["elapsed"] = slot - called
            attempt = 4 if waiting[3] else 3 if waiting[2] else 2 if waiting[1] else 1
            mode, power_db = source.decide(report_db, attempt=attempt, **known)
            called = slot
        elif not says_elapsed:
            source.idle(report_db, **known)
            called = slot
        if mode:
            sinr_db = met_db[slot] + link.power_slope * power_db
            if link.distorts_from_db < np.inf:
                clean_db = 20 - 2 * (power_db - link.distorts_from_db)
                sinr_db = -10 * np.log10(10 ** (-sinr_db / 10) + 10 ** (-clean_db / 10))
            point = int((sinr_db - _LOWEST_DB) * _POINTS_PER_DB + 0.5)
            per = curves[mode][min(max(point, 0), last_point)]
            if link.one_packet or link.fail_together:
                per = fates[slot] < per
            room = sent = 1 if link.one_packet else packets[mode]
            missed = [0] * TRIES
            for tries in range(attempt - 1, -1, -1):
                count = min(waiting[tries], room) if tries else room
                waiting[tries] -= count * (tries > 0)
                room -= count
                missed[tries] = rng.binomial(count, per) if 1e-7 < per < 1 else count * int(per)
            heard = sum(missed) < sent
            bits[slot] = rates[mode] * (1 - sum(missed) / sent)
            energy[slot], modes[slot] = 10 ** (power_db / 10), mode
            flying.append((slot, sent, missed))
        while flying and flying[0][0] <= slot - link.ack_delay:
            sent_in, sent, missed = flying.popleft()
            for tries in range(1, TRIES):
                waiting[tries] += missed[tries - 1]
            lost += missed[-1]
            if ack_fates[sent_in] < link.lost_acks:
                continue
            known = {} if link.hides_losses else {"lost": lost}
            if names_frames:
                known["slots_ago"] = called - sent_in
            misread = ack_fates[sent_in] > 1 - link.acks_read_as_nacks
            source.feedback(sent, sent if misread else int(sum(missed)), **known)
            lost = 0
    return Run(bits, energy, modes)


def goodput(run):
    return float(run.bits[WARM_UP:].mean())


def score(link, source=None, says_elapsed=False):
    """Goodput over the outer loop's, and the mean power of the whole run.

    Anything under 0.001 bit/symbol counts as that, so a link that is dead for both scores 1.
    """
    run = play(link, source or closed_controller(ordinary_plan(link.table)), SLOTS, says_elapsed)
    ours, theirs = goodput(run), goodput(play(link, Olla(link.table)))
    return max(ours, 1e-3) / max(theirs, 1e-3), float(run.energy.mean())
