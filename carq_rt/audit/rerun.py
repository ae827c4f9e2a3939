"""Runs a controller on the frames of a log, with random draws that agree with its outcomes."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from carq_rt.audit.frame_log import BLOCK_FRAMES, FrameLog
from carq_rt.audit.link_model import MARGINS_DB, POINT_DB, point_of
from carq_rt.controller._controller import Controller
from carq_rt.deferred import Floats, Indices


class Radio(NamedTuple):
    """By mode number: the SINR that its margin counts from, and its delivery at each margin."""

    needs_db: Floats
    deliveries: Floats

    def points(self, log: FrameLog, sinr_db: Floats) -> Indices:
        """Each frame's place on its mode's curve. `sinr_db` is at the mean power."""
        return point_of(sinr_db + log.power_db - self.needs_db[log.mode])

    def delivery(self, log: FrameLog, sinr_db: Floats) -> Floats:
        return self.deliveries[log.mode, self.points(log, sinr_db)]


class Draws(NamedTuple):
    """By frame: the SINR and two draws. A packet arrives if its mode's delivery exceeds its draw.

    The packets that arrived in the log have `good_draw`, and those that failed have `bad_draw`. So
    the logged choice repeats the logged outcome, and the model decides only what differs.
    """

    sinr_db: Floats
    good_draw: Floats
    bad_draw: Floats


def make_draws(log: FrameLog, radio: Radio, sinr_db: Floats, rng: np.random.Generator) -> Draws:
    expected, uniform = radio.delivery(log, sinr_db), rng.random(len(log))
    return Draws(sinr_db, uniform * expected, expected + uniform * (1 - expected))


def rerun(
    source: Controller,
    log: FrameLog,
    radio: Radio,
    draws: Draws,
    ack_delay: int,
    least_db: float,
    advance: Callable[[], None],
) -> FrameLog:
    """The log that `source` would have written. A frame that had no ACK gets none.

    It uses no more energy than the log did: it keeps enough to send the rest at `least_db`.
    """
    least = 10 ** (least_db / 10)
    spare = len(log) * (1 - least)
    top = len(MARGINS_DB) - 1
    curves = radio.deliveries.tolist()
    origins_db = (radio.needs_db + MARGINS_DB[0] - POINT_DB / 2).tolist()
    decide, feedback = source.decide, source.feedback
    modes, powers_db, failures = [], [], []
    awaited: list[tuple[int, int]] = [(0, 0)] * ack_delay
    for start in range(0, len(log), BLOCK_FRAMES):
        columns = (log.snr_db, log.sent, log.failed, *draws)
        rows = zip(*(each[start : start + BLOCK_FRAMES].tolist() for each in columns), strict=True)
        for report_db, sent, logged_failed, sinr_db, good_draw, bad_draw in rows:
            mode, power_db = decide(report_db)
            spare -= 10 ** (power_db / 10) - least
            if spare < 0:
                power_db = 10 * math.log10(max(10 ** (power_db / 10) + spare, least))
                spare = 0.0
            failed = sent
            if mode:
                point = int((sinr_db + power_db - origins_db[mode]) / POINT_DB)
                delivery = curves[mode][0 if point < 0 else top if point > top else point]
                if delivery > good_draw:
                    failed = 0 if delivery > bad_draw else logged_failed
            awaited.append((sent if mode else 0, failed))
            acknowledged = awaited.pop(0)
            if acknowledged[0]:
                feedback(*acknowledged, slots_ago=ack_delay)
            modes.append(mode)
            powers_db.append(power_db)
            failures.append(failed)
        advance()
    return replace(
        log,
        mode=np.array(modes),
        power_db=np.array(powers_db),
        failed=np.array(failures),
        chosen_by=None,
    )
