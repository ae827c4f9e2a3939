"""The protocol on recordings, through the same compiled loop as a simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from carq_rt.deferred import Floats
from carq_rt.emulator.channel import recorded_channel, require_seed
from carq_rt.emulator.driver import drive
from carq_rt.emulator.result import Result
from carq_rt.errors import InputError, require_number, require_type
from carq_rt.files.disk import FilePath
from carq_rt.plan.plan import Plan
from carq_rt.planning.schemes import DEFAULT_SCHEME, make_plan
from carq_rt.recordings.alignment import Recording, align
from carq_rt.recordings.reading import read_trace
from carq_rt.recordings.trace import Trace
from carq_rt.scenario.fading import Recorded
from carq_rt.scenario.scenario import MEAN_RANGE_DB, Scenario, links

Source = Trace | FilePath | ArrayLike


@dataclass(frozen=True)
class ReplayResult(Result):
    """A `Result`, with the `plan` that ran and `notes` on how the recording was used."""

    plan: Plan
    notes: tuple[str, ...]


class Playback:
    """A recording split into the part to plan on and the part to score, with notes on both.

    `settings` supplies everything but the recorded links. `plan_on` is the leading share to plan
    on; without it, plans are made on the whole and scored on the whole.
    """

    def __init__(self, recording: Recording, settings: Scenario, plan_on: float | None) -> None:
        total = recording.sd_db.size
        split = 0 if plan_on is None else round(total * require_number("plan_on", plan_on, 0, 1))
        if plan_on is not None and not 0 < split < total:
            raise InputError(
                f"planning on a share of {plan_on:g} leaves one part of the {total:,} slots empty; "
                "give a share such as 0.5"
            )
        if total - split <= settings.feedback_delay:
            raise InputError(
                f"{total - split} slots are too few for a feedback delay "
                f"of {settings.feedback_delay}"
            )
        self._recording, self._split, self.settings = recording, split, settings
        self.slots = total - split
        sd_db = recording.sd_db[split:]
        rd_db = stand_in(sd_db) if recording.rd_db is None else recording.rd_db[split:]
        # The SNRs to score on: S-D, R-D and S-R.
        self.links = sd_db, rd_db, None if recording.sr_db is None else recording.sr_db[split:]
        self.notes = list(recording.notes)
        if recording.rd_db is None and settings.relays:
            self.notes.append(
                "No R-D recording was given. The stand-in is S-D, shifted by half its length, "
                "which has the same statistics."
            )
        if settings.relays > 1:
            self.notes.append(
                "Each further relay gets the first one's recordings, shifted in time."
            )

    def planning_note(self, given_plan: bool) -> str:
        scored = f"the last {self.slots:,} slots" if self._split else f"all {self.slots:,} slots"
        if given_plan:
            return f"The given plan was scored on {scored}."
        if self._split:
            return f"Planned on the first {self._split:,} slots and scored on {scored}."
        return (
            f"Planned and scored on the same {self.slots:,} slots, so the result is optimistic; "
            "--plan-on 0.5 keeps half for scoring."
        )

    def planning_scenario(self) -> Scenario:
        """The settings, with each recorded link's own fading."""

        def fading(snr_db: Floats) -> Recorded:
            recorded = Recorded.from_samples(snr_db[: self._split or None])
            if not MEAN_RANGE_DB[0] <= recorded.mean_db <= MEAN_RANGE_DB[1]:
                raise InputError(
                    f"a recording's mean is {recorded.mean_db:.0f} dB, which is not a real SNR; "
                    "for a power in dBm give --noise-dbm, and for linear values --unit linear"
                )
            return recorded

        recording, sr = self._recording, links(self.settings)[2]
        # S-R is set explicitly, because it would otherwise inherit the recording of S-D.
        sr_fading, sr_db = (sr.fading, sr.mean_db) if sr else (None, None)
        return self.settings.replace(
            fading=fading(recording.sd_db),
            rd_fading=None if recording.rd_db is None else fading(recording.rd_db),
            rd_snr_db=None,
            sr_fading=sr_fading if recording.sr_db is None else fading(recording.sr_db),
            sr_snr_db=sr_db if recording.sr_db is None else None,
            relay_links=(),
        )

    def score(self, plan: Plan, truth: Scenario, seed: int, **options: Any) -> Result:
        """Run `plan` on the part to score. `options` are those of `drive`."""
        seed = require_seed(seed)
        channel = recorded_channel(truth, seed, *self.links)
        return drive(plan, truth, channel, slots=self.slots, seed=seed, **options)


def stand_in(sd_db: Floats) -> Floats:
    return np.roll(sd_db, sd_db.size // 2)


def moved_to(snr_db: Floats, mean_db: float) -> Floats:
    """`snr_db` with its linear mean at `mean_db`."""
    return np.asarray(snr_db + (mean_db - 10 * np.log10(np.mean(10 ** (snr_db / 10)))))


def replay(
    sd: Source,
    rd: Source | None = None,
    sr: Source | None = None,
    *,
    plan: Plan | None = None,
    scenario: Scenario | None = None,
    scheme: str = DEFAULT_SCHEME,
    plan_on: float | None = None,
    gaps: str = "skip",
    seed: int = 0,
    open_loop: bool = False,
    delimiter: str | None = None,
    header_line: int | None = None,
) -> ReplayResult:
    """Run the protocol on recorded SNRs, one for each slot.

    Parameters
    ----------
    sd, rd, sr
        Each an array in dB, a path, or a trace from `read_trace`. Without `rd`, S-D is used for it,
        shifted by half its length. Without `sr`, S-R is as `scenario` says.
    plan
        The plan to run. By default one is made with `scheme` from the recording's statistics.
    scenario
        Feedback delay, loss target, radio and so on; by default the plan's, or ``textbook``.
    plan_on
        Plan on this leading share of the recording, and score on the rest.
    gaps
        What a missing sample means: ``"skip"``, ``"hold"`` or ``"outage"``.
    delimiter, header_line
        As in `read_trace`, for each link that is given as a path.

    Examples
    --------
    >>> result = replay([28.0, 31.0, 29.5, 35.0] * 100, scheme="direct")
    >>> result.slots, result.lost
    (400, 0)
    """

    def read(source: Source) -> Trace:
        if isinstance(source, Trace):
            return source
        return read_trace(source, delimiter=delimiter, header_line=header_line)

    traces = read(sd), None if rd is None else read(rd), None if sr is None else read(sr)
    planned = require_type("plan", plan, Plan).scenario if plan else Scenario()
    settings = require_type("scenario", scenario or planned, Scenario)
    playback = Playback(align(*traces, gaps=gaps), settings, plan_on)
    warnings = (text for trace in traces if trace for text in trace.warnings)
    notes = (*warnings, *playback.notes, playback.planning_note(plan is not None))
    plan = plan or make_plan(playback.planning_scenario(), scheme)
    result = playback.score(plan, settings, seed, closed_loop=not open_loop)
    return ReplayResult(**vars(result), plan=plan, notes=notes)
