"""Seeded random links, each with several flaws at once."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

import carq_rt

TABLES = ("hiperlan2", "80211a", "80211n", "80211ax", "nr-64qam", "nr-256qam", "dvb-s2")


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _steps(rng, most_db):
    """Up to four levels in dB, each with the share of the run at which it starts."""
    starts = np.sort(rng.random(rng.integers(1, 5)))
    return [(float(start), rng.uniform(-most_db, most_db / 2)) for start in starts]


# For each flaw: the probability that a link has it, and how to draw its size. See `Link`.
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


def _cycle(rng):
    slots = int(rng.integers(2, 33))
    return {"cycle": (slots, max(round(slots * rng.uniform(0.1, 0.6)), 1))}


def _harmful_power(rng):
    if rng.random() < 0.5:
        return {"distorts_from_db": rng.uniform(-10, 0)}
    return {"overloads_from_db": rng.uniform(-10, 0), "overload_slope": rng.uniform(1, 6)}


# Faults that the controller's model does not cover. Each draws some fields of a `Link`.
BREAKS = (
    _cycle,
    lambda rng: {"frame_loss": rng.uniform(0.2, 0.88)},
    lambda rng: {"packet_floor": rng.uniform(0.02, 0.3)},
    lambda rng: {"airtime_loss": rng.uniform(0.1, 0.55)},
    lambda rng: {"ratio_range": 1.0},
    lambda rng: {"weak_half_db": rng.uniform(4, 14)},
    _harmful_power,
    lambda rng: {"ack_timeouts": rng.uniform(0.3, 0.85)},
    lambda rng: {"acks_twice": 1.0},
)
# The controller was not tuned on these.
OTHER_BREAKS = (
    lambda rng: {"retuning_loss": rng.uniform(0.3, 1)},
    lambda rng: {"foreign_reports": True},
    lambda rng: {"power_slope": 0.0},
    lambda rng: {"acks_twice": rng.uniform(0.1, 0.9)},
)


@dataclass
class Link:
    """The defaults are a flawless steady link, with reports one slot late."""

    table: str = "hiperlan2"
    mean_db: float = 10.0
    doppler: float = 0.0
    # The line-of-sight path's share of the power.
    line_of_sight: float = 0.0
    seed: int = 0
    # The reports. They saturate at `cap_db` over the mean. After the share `stuck_from` of the run,
    # they stay at one value. Absurd reports are error codes, such as 127, and random values.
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
    # The channel. The reports show `seen_steps` of the level, but not `unseen_steps`. The
    # interferer is its share of the slots, its mean burst length, and its dB over the noise.
    seen_steps: list = field(default_factory=list)
    unseen_steps: list = field(default_factory=list)
    drift_db: float = 0.0
    interferer: tuple = (0.0, 1.0, 0.0)
    reports_see_interferer: bool = False
    lost_acks: float = 0.0
    acks_read_as_nacks: float = 0.0
    ack_delay: int = 0
    # The radio. `ceiling` is its highest SINR, and `dead_modes` never work. Both are given as
    # positions in the mode table, from 0 for the most robust mode to 1 for the least.
    ceiling: float = np.inf
    dead_modes: list = field(default_factory=list)
    mode_error_db: float = 0.0
    power_slope: float = 1.0
    # The host. It has packets in `busy_share` of the slots. With `hides_ages` it passes no `age` or
    # `slots_ago`, and with `hides_losses` no `lost`.
    one_packet: bool = False
    fail_together: bool = False
    busy_share: float = 1.0
    hides_ages: bool = False
    hides_losses: bool = False
    tries: int = 4
    # The fields below break the controller's model. They start after this share of the run.
    broken_from: float = 0.0
    # A periodic interferer: its period in slots, and how many of those slots it destroys.
    cycle: tuple = (1, 0)
    # The shares of whole frames, and of single packets, that are lost at any SINR.
    frame_loss: float = 0.0
    packet_floor: float = 0.0
    # The share of frames that are lost at the top rate. Slower frames last longer, and lose more.
    airtime_loss: float = 0.0
    # Each mode's delivery ratio is drawn between 1 and `1 - ratio_range`.
    ratio_range: float = 0.0
    # Half of the modes need this much more SINR than their curves say.
    weak_half_db: float = 0.0
    # The amplifier's distortion grows with the cube of the power, and is -20 dBc at this power.
    distorts_from_db: float = np.inf
    # The receiver overloads this far over the mean level. Each further dB then lowers the SINR by
    # `overload_slope` dB.
    overloads_from_db: float = np.inf
    overload_slope: float = 2.0
    # The share of ACKs that are lost and reported as timeouts, and the share reported twice.
    ack_timeouts: float = 0.0
    acks_twice: float = 0.0
    # The share of frames that are lost just after a change of mode.
    retuning_loss: float = 0.0
    # Reports that follow the fading of some other link.
    foreign_reports: bool = False

    @property
    def names_frames(self):
        """Whether the host passes `slots_ago`. The manual requires it for late one-packet ACKs."""
        return (self.one_packet and self.ack_delay > 0) or not self.hides_ages

    def describe(self):
        shown = {"table": self.table, "mean_db": self.mean_db} | self.flaws()
        return ", ".join(
            f"{name}={value if isinstance(value, str | bool) else np.round(value, 3).tolist()}"
            for name, value in shown.items()
        )

    def flaws(self):
        """The fields that differ from those of a flawless link."""
        return {name: value for name, value in vars(self).items() if value != getattr(Link(), name)}


@cache
def thresholds_db(table, per=0.1):
    return [mode.required_snr_db(per) for mode in carq_rt.load_modes(table).modes]


def random_link(seed):
    """A link with several of FLAWS."""
    rng = np.random.default_rng([seed, 1])
    table = TABLES[rng.integers(len(TABLES))]
    needs_db = thresholds_db(table)
    return Link(
        table=table,
        mean_db=rng.uniform(min(needs_db) + 6, max(needs_db) + 3),
        doppler=_log_uniform(rng, 5e-4, 0.05) * (rng.random() < 0.7),
        line_of_sight=rng.uniform(0.5, 0.95) * (rng.random() < 0.3),
        seed=seed,
        **{name: draw(rng) for name, (share, draw) in FLAWS.items() if rng.random() < share},
    )


def broken_link(seed, breaks=BREAKS, flawed=False):
    """A link with one to three of `breaks`. If `flawed`, it also has `random_link`'s flaws."""
    rng = np.random.default_rng([seed, 3])
    link = random_link(seed)
    if not flawed:
        link = Link(
            link.table,
            link.mean_db,
            link.doppler,
            link.line_of_sight,
            seed,
            noise_db=0.5,
            no_reports=rng.random() < 0.25,
            one_packet=link.one_packet,
            ack_delay=link.ack_delay,
            hides_losses=link.hides_losses,
        )
    for at in rng.choice(len(breaks), rng.integers(1, 4), replace=False):
        link = replace(link, **breaks[at](rng))
    return replace(link, broken_from=rng.uniform(0.05, 0.3) * (rng.random() < 0.4))
