"""Fits the link's model to a log, and draws histories of its hidden state."""

from collections.abc import Callable, Iterator
from dataclasses import astuple
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from carq_rt.audit import link_model
from carq_rt.audit.chain import Chain, Singles, in_lanes
from carq_rt.audit.frame_log import BLOCK_FRAMES, FrameLog
from carq_rt.audit.link_model import GAPS, GAPS_DB, POINT_DB, POINTS_PER_GAP, LinkModel
from carq_rt.deferred import Floats
from carq_rt.files.tables.table import Mask

ROUNDS = 30
# A frame's delivery is rounded to this many parts. It counts as one trial, however many packets
# it has, because those often fail together.
_PARTS = 8
# The prior is Student's t with this many degrees of freedom, so that a few frames overrule it.
_FREEDOM = 3


class History(NamedTuple):
    """By frame: the SINR at the mean power, and whether the interferer was on."""

    sinr_db: Floats
    interfered: Mask


class _Evidence:
    """A log's outcomes, laid out for the chain."""

    def __init__(self, log: FrameLog, nearby: Floats) -> None:
        lanes = in_lanes(len(log))
        self._table, self._chain = log.table, Chain(len(log), GAPS)
        self._curves = link_model.curves_of(log.table)
        self._frames = np.minimum(lanes, len(log) - 1)
        self._nearby, self._power_db = nearby[self._frames], log.power_db[self._frames]
        self._mode = log.mode[self._frames]
        # A kind of frame is a mode with an outcome. Kind 0 has no outcome, and so no weight.
        parts = np.rint(log.delivery * _PARTS).astype(np.intp)
        codes = (log.mode * (_PARTS + 1) + parts) * log.answered
        codes = codes[self._frames] * (lanes < len(log))
        kinds, places = np.unique(codes, return_inverse=True)
        self._kind = places.reshape(codes.shape)
        self._kind_mode, kind_parts = np.divmod(kinds, _PARTS + 1)
        self._good = (kind_parts / _PARTS)[:, None]
        self._bad = (kinds > 0)[:, None] - self._good

    def _reader(self, model: LinkModel) -> Callable[[Floats], Singles]:
        """A function that reads a table, by kind of frame and margin, at each chain state."""
        margin_db = model.levels_db(self._nearby) + self._power_db + GAPS_DB[0]
        margin_db -= model.needs_db(self._table)[self._mode]
        points = link_model.point_of(np.stack([margin_db, margin_db - model.depth_db], axis=1))
        width = len(link_model.MARGINS_DB) // POINTS_PER_GAP + GAPS
        cell, phase = np.divmod(points, POINTS_PER_GAP)
        starts = (self._kind[:, None] * POINTS_PER_GAP + phase) * width + cell

        def read(table: Floats) -> Singles:
            # The points of one frame's gaps are put side by side, so that each is a plain copy.
            padded = np.pad(table.astype(np.float32), ((0, 0), (0, GAPS * POINTS_PER_GAP)), "edge")
            flat = padded.reshape(len(table), width, POINTS_PER_GAP).transpose(0, 2, 1).ravel()
            return sliding_window_view(flat, GAPS)[starts]

        return read

    def _likelihood(self, delivery: Floats) -> Floats:
        by_kind = delivery[self._kind_mode]
        logs: Floats = self._good * np.log(by_kind) + self._bad * np.log1p(-by_kind)
        return np.exp(logs)

    def gradient(self, model: LinkModel) -> LinkModel:
        """The log likelihood's gradient, as a mean over hidden states (Fisher's identity)."""
        read, moves = self._reader(model), model.transitions()
        delivery = model.deliveries(self._curves)
        posterior, counts = self._chain.smooth(read(self._likelihood(delivery)), moves)
        shares = delivery[self._kind_mode]
        score = self._good / shares - self._bad / (1 - shares)

        def expected(change: Floats) -> Floats:
            return np.asarray(np.einsum("silg,silg->sil", posterior, read(score * change)), float)

        def by_mode(values: Floats) -> Floats:
            return np.bincount(self._mode.ravel(), values.ravel(), len(delivery)).astype(np.float64)

        slope = np.gradient(shares, POINT_DB, axis=1)
        by_state = expected(slope)
        by_sinr = by_state.sum(axis=1)
        by_peak = by_mode(expected(shares - shares.min()).sum(axis=1))
        # Gaussian blur obeys the heat equation.
        by_variance = expected(np.gradient(slope, POINT_DB, axis=1)).sum()
        surplus = counts.gap - counts.gap.sum(axis=1, keepdims=True) * moves.gap
        switches = counts.interferer - counts.interferer.sum(axis=1)[:, None] * moves.interferer
        return LinkModel(
            level_db=np.array([by_sinr.sum()]),
            weights=np.tensordot(by_sinr, self._nearby, 2),
            log_noise=by_variance * np.exp(2 * model.log_noise),
            log_depth=-by_state[:, 1].sum() * np.exp(model.log_depth),
            switch_logits=switches[(0, 1), (1, 0)],
            move_logs=np.tensordot(surplus, link_model.MOVE_BASIS, 2),
            end_logs=surplus.sum(axis=0) @ link_model.END_BASIS,
            survival_logit=by_peak.sum() * expit(-model.survival_logit),
            ratio_logits=by_peak * expit(-model.ratio_logits),
            own_offsets_db=-by_mode(by_sinr),
            offset_steps_db=-by_mode(by_sinr) @ link_model.step_basis(self._table),
        )

    def histories(self, model: LinkModel, rng: np.random.Generator) -> Iterator[History]:
        likelihood = self._reader(model)(self._likelihood(model.deliveries(self._curves)))
        moves, frames = model.transitions(), self._frames.max() + 1
        # The second pass joins the lanes.
        for _ in range(2):
            self._chain.smooth(likelihood, moves)
        levels_db = model.levels_db(self._nearby).T.ravel()
        while True:
            interfered, gap = self._chain.draw(moves, rng)
            sinr_db = levels_db + GAPS_DB[gap] - model.depth_db * interfered
            yield History(sinr_db[:frames], interfered[:frames] > 0)


def _prior(log: FrameLog, blame_modes: bool) -> tuple[LinkModel, LinkModel]:
    """Each parameter's centre, where the search starts too, and its scale."""
    modes = np.ones(len(log.table.modes) + 1)
    used_db = link_model.thresholds_db(log.table)[log.mode]
    dead = log.failing_modes() & blame_modes
    trust = 1.0 if log.has_curves else 2.0
    pairs = {
        "level_db": ([used_db.mean() + (8 if blame_modes else 2)], [4.0]),
        "weights": ([0.2, 0.4, 0.1, 0.0, 0.0, 0.2], [0.4] * len(link_model.WINDOWS)),
        "log_noise": ([0.0], [1.0]),
        "log_depth": ([np.log(15)], [0.7]),
        "switch_logits": ([-6.0, -3.0], [3.0, 3.0]),
        "move_logs": ([0.0, -3.0, -5.0, -7.0, -9.0, -11.0, -13.0], [3.0] * 7),
        "end_logs": (-((link_model.END_KNOTS_DB / 20) ** 2), [0.5] * len(link_model.END_KNOTS_DB)),
        "survival_logit": ([5.0], [2.0]),
        "ratio_logits": (np.where(dead, -5.0, 5.0), 2.0 * modes),
        "own_offsets_db": (0.0 * modes, 0.4 * trust * modes),
        "offset_steps_db": (0.0 * modes, 0.15 * trust * modes),
    }
    centre = LinkModel(**{name: np.array(pair[0]) for name, pair in pairs.items()})
    scale = LinkModel(**{name: np.array(pair[1]) for name, pair in pairs.items()})
    return centre, scale


def fit_link(
    log: FrameLog, nearby: Floats, blame_modes: bool, advance: Callable[[], None]
) -> LinkModel:
    """The most probable model, by Rprop (Riedmiller and Braun, 1993).

    Each parameter has its own step, which grows while its gradient keeps its sign. EM would take
    hundreds of rounds, because one outcome says little about the hidden state.

    A mode that always failed may lack SINR, or be dead. The log cannot show which, unless it tried
    a faster mode. With `blame_modes`, the prior has a strong link and dead modes.
    """
    evidence = _Evidence(log, nearby)
    centre, scale = _prior(log, blame_modes)
    cuts = list(accumulate(map(len, astuple(centre))))[:-1]
    centres, scales = np.concatenate(astuple(centre)), np.concatenate(astuple(scale))
    model, scores = centre, np.zeros(len(centres))
    steps, signs = np.full(len(centres), 0.15), np.zeros(len(centres))
    for _ in range(ROUNDS):
        gradient = np.concatenate(astuple(evidence.gradient(model))) * scales
        gradient -= (_FREEDOM + 1) * scores / (_FREEDOM + scores**2)
        agreement = signs * np.sign(gradient)
        steps = np.minimum(steps * np.select([agreement > 0, agreement < 0], [1.3, 0.5], 1), 0.6)
        signs = np.sign(gradient) * (agreement >= 0)
        scores += steps * signs
        model = LinkModel(*np.split(centres + scales * scores, cuts))
        model.log_noise = np.clip(model.log_noise, np.log(POINT_DB), np.log(10))
        advance()
    return model


def draw_histories(
    log: FrameLog,
    nearby: Floats,
    model: LinkModel,
    count: int,
    rng: np.random.Generator,
    advance: Callable[[], None] = lambda: None,
) -> list[History]:
    """Draw `count` histories, given the log's outcomes. Blocks keep the memory small."""
    blocks = []
    for start in range(0, len(log), BLOCK_FRAMES):
        frames = slice(start, start + BLOCK_FRAMES)
        drawn = _Evidence(log[frames], nearby[frames]).histories(model, rng)
        blocks.append([next(drawn) for _ in range(count)])
        advance()
    return [
        History(*map(np.concatenate, zip(*parts, strict=True)))
        for parts in zip(*blocks, strict=True)
    ]
