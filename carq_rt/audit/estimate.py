"""The controller's goodput on a logged link, with an interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from carq_rt.audit.causes import Split, dead_modes, split_gain
from carq_rt.audit.contender import Contender
from carq_rt.audit.fitting import ROUNDS, draw_histories, fit_link
from carq_rt.audit.frame_log import BLOCK_FRAMES, FrameLog
from carq_rt.audit.link_model import LinkModel, curves_of, nearby_snrs
from carq_rt.audit.rerun import Radio, make_draws
from carq_rt.audit.support import supported
from carq_rt.deferred import Floats, Indices
from carq_rt.files.tables.table import Mask
from carq_rt.plan.plan import Plan

# The model and the interval come from at most this many frames, in stretches over the whole log.
_SAMPLE_FRAMES, _STRETCH_FRAMES = 40_000, 2_000
# A short log is run several times, because the controller's own path varies.
_MOST_RUNS, _RUN_FRAMES = 3, 150_000
# No log says how late its ACKs came.
_LATE_ACK_FRAMES = 4
# The interval is widened by the first share for model error, and by the second over the square root
# of the number of frames for sampling error. Both were set on the random links of
# bench/audit_accuracy.py.
_MODEL_MARGIN, _SAMPLING_MARGIN = 0.02, 2.0


@dataclass(frozen=True)
class Audit:
    """Goodputs are in bits per symbol, over the frames that have an outcome.

    `ours` is one run of the controller. `dead_modes` is by mode number.
    """

    log: FrameLog
    ours: FrameLog
    goodput: float
    goodput_interval: tuple[float, float]
    supported_share: float
    split: Split
    dead_modes: Mask
    snr_is_late: bool

    def gain_of(self, goodput: float) -> float:
        """NaN if the logged system delivered nothing."""
        logged = self.log.goodput
        return goodput / logged - 1 if logged else math.nan

    @property
    def gain(self) -> float:
        return self.gain_of(self.goodput)

    @property
    def gain_interval(self) -> tuple[float, float]:
        low, high = map(self.gain_of, self.goodput_interval)
        return low, high


def audit(
    log: FrameLog,
    plan: Plan | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Audit:
    """The same log always gives the same result."""
    rng, steps = np.random.default_rng(0), count(1)
    runs = min(-(-_RUN_FRAMES // len(log)), _MOST_RUNS)
    total = 2 * ROUNDS + (1 + runs) * -(-len(log) // BLOCK_FRAMES)

    def advance() -> None:
        progress(next(steps), total)

    nearby, sampled = nearby_snrs(log), _sampled_frames(len(log))
    model = fit_link(log[sampled], nearby[sampled], False, advance)
    radio, contender = _radio(log, model), Contender(log, model, plan)
    goodputs, shares, splits, in_sample = [], [], [], []
    for history in draw_histories(log, nearby, model, runs, rng, advance):
        draws = make_draws(log, radio, history.sinr_db, rng)
        ours = contender.run(log, radio, draws, advance=advance)
        known = supported(log, radio, history.sinr_db)
        goodputs.append(ours.goodput)
        in_sample.append(ours[sampled].goodput)
        shares.append(known[ours.mode, radio.points(ours, history.sinr_db)].mean())
        splits.append(split_gain(log, ours, model, radio, history))
    other_cases = _other_cases(log[sampled], nearby[sampled], model, known, contender, rng, advance)
    scale = sum(goodputs) / sum(in_sample) if any(in_sample) else 1.0
    outcomes = [*goodputs, *(scale * goodput for goodput in other_cases)]
    margin = 1 + _MODEL_MARGIN + _SAMPLING_MARGIN / math.sqrt(log.answered.sum())
    low, high = min(outcomes) / margin, min(max(outcomes) * margin, float(log.rates.max()))
    return Audit(
        log=log,
        ours=ours,
        goodput=float(np.mean(goodputs)),
        goodput_interval=(low, high),
        supported_share=float(np.mean(shares)),
        split=Split(*np.mean(splits, axis=0)),
        dead_modes=dead_modes(log, model),
        snr_is_late=contender.snr_is_late,
    )


def _other_cases(
    log: FrameLog,
    nearby: Floats,
    model: LinkModel,
    known: Mask,
    contender: Contender,
    rng: np.random.Generator,
    advance: Callable[[], None],
) -> list[float]:
    """The goodput in three cases that the log cannot rule out.

    In the first, ACKs come late. In the second, every choice that the log does not support fails.
    In the third, the link is stronger than it seems, and the modes that always failed are dead.
    """
    strong_link = fit_link(log, nearby, True, advance)
    goodputs = []
    for fitted, works, ack_delay in (
        (model, 1, _LATE_ACK_FRAMES),
        (model, known, 0),
        (strong_link, 1, 0),
    ):
        radio = _radio(log, fitted)
        (history,) = draw_histories(log, nearby, fitted, 1, rng)
        draws = make_draws(log, radio, history.sinr_db, rng)
        radio = Radio(radio.needs_db, radio.deliveries * works)
        goodputs.append(contender.run(log, radio, draws, ack_delay).goodput)
    return goodputs


def _radio(log: FrameLog, model: LinkModel) -> Radio:
    return Radio(model.needs_db(log.table), model.deliveries(curves_of(log.table)))


def _sampled_frames(frames: int) -> Indices:
    if frames <= _SAMPLE_FRAMES:
        return np.arange(frames)
    starts = np.linspace(0, frames - _STRETCH_FRAMES, _SAMPLE_FRAMES // _STRETCH_FRAMES)
    return (starts.astype(np.intp)[:, None] + np.arange(_STRETCH_FRAMES)).ravel()
