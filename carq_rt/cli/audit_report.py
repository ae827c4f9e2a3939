"""An audit in words, and as JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from carq_rt.cli.output import print_table, say
from carq_rt.plan.plan import Plan

if TYPE_CHECKING:
    from carq_rt.audit.estimate import Audit

_ENOUGH_SUPPORT = 0.8
# An end of the interval is far from the estimate if their goodputs differ by this factor.
_FAR = 1.25
_CAUSES = {
    "too_cautious": "was too cautious: carq-rt goes faster",
    "collisions": "backed off for collisions: carq-rt goes faster",
    "too_bold": "was too aggressive: carq-rt goes slower",
    "dead_mode": "used a dead or weak mode",
    "same_rate": "chose the same rate",
}


def _percent(gain: float) -> str:
    return f"{gain:+z.1%}"


def gain_words(audit: Audit) -> str:
    if math.isnan(audit.gain):
        return "no gain can be given"
    low, high = map(_percent, audit.gain_interval)
    return f"gain {_percent(audit.gain)}, likely between {low} and {high}"


def _verdict(audit: Audit) -> str:
    low, high = audit.gain_interval
    if math.isnan(audit.gain):
        return "The logged system delivered nothing, so this log cannot tell what would work."
    if low > 0:
        words = "carq-rt would deliver more."
    elif high < 0:
        words = "carq-rt would deliver less."
    else:
        words = "This log cannot tell whether carq-rt would deliver more or less."
    if audit.supported_share < _ENOUGH_SUPPORT:
        words += (
            " The log seldom tried what carq-rt chooses, so it cannot tell the size of the gain."
            " Rely on the low end, or log a longer run that tries more modes."
        )
    elif audit.goodput_interval[1] > _FAR * audit.goodput:
        words += (
            " The log cannot tell how high the gain may be: faster modes may work where it never"
            " tried them."
        )
    return words


def _notes(audit: Audit, plan: Plan | None) -> list[str]:
    log, notes = audit.log, []
    if audit.snr_is_late:
        notes.append(
            "Each SNR seems measured on its own frame, so carq-rt gets it one frame later. If it "
            "was known before that frame, give --column report=NAME."
        )
    if not log.has_curves:
        notes.append("The modes' curves come from the log alone. If you have a table, use --modes.")
    if plan is not None and plan.retransmitter == "relay":
        notes.append("The plan expects a relay. The log has none, so the source runs alone.")
    if audit.ours.power_db[audit.ours.mode > 0].any() and not log.power_db.any():
        notes.append("The log has one power, so each dB of power is assumed to add 1 dB of SINR.")
    return notes


def _causes(audit: Audit) -> dict[str, tuple[float, float]]:
    """By name: the share of the frames, and the part of the gain."""
    from carq_rt.audit.causes import CAUSES

    parts = (audit.gain_of(audit.log.goodput + goodput) for goodput in audit.split.goodput.tolist())
    return dict(zip(CAUSES, zip(audit.split.frames.tolist(), parts, strict=True), strict=True))


def as_json(audit: Audit, plan: Plan | None) -> dict[str, object]:
    return {
        "frames": len(audit.log),
        "logged_goodput": audit.log.goodput,
        "goodput": audit.goodput,
        "gain": audit.gain,
        "gain_interval": audit.gain_interval,
        "supported_share": audit.supported_share,
        "gain_by_cause": {name: gain for name, (_, gain) in _causes(audit).items()},
        "verdict": _verdict(audit),
        "notes": _notes(audit, plan),
    }


def print_audit(audit: Audit, plan: Plan | None) -> None:
    log = audit.log
    means = "no plan" if plan is None else f"a plan of scheme {plan.scheme}"
    say(f"Audited {len(log):,} frames. carq-rt has {means}, no relay and no extra power.\n")
    say(f"Logged goodput   {log.goodput:.3f} bit/symbol")
    say(f"With carq-rt     {audit.goodput:.3f} bit/symbol: {gain_words(audit)}")
    say(f"The log supports {audit.supported_share:.0%} of carq-rt's decisions.\n")
    say(_verdict(audit))
    if not math.isnan(audit.gain):
        causes = sorted(_causes(audit).items(), key=lambda item: -item[1][1])
        print_table(
            ("Where the logged system", "frames", "gain"),
            (
                (_CAUSES[name], f"{share:.1%}", _percent(gain))
                for name, (share, gain) in causes
                if share >= 0.0005
            ),
        )
    _print_modes(audit)
    for index, text in enumerate(_notes(audit, plan)):
        say(text if index else f"\n{text}")


def _print_modes(audit: Audit) -> None:
    log, rows = audit.log, []
    theirs, ours, delivery = log.share_by_mode(), audit.ours.share_by_mode(), log.delivery_by_mode()
    for number, name in enumerate(["silence", *log.mode_labels]):
        if theirs[number] or ours[number]:
            dead = " (dead or weak)" if number and audit.dead_modes[number] else ""
            measured = "-" if math.isnan(delivery[number]) else f"{delivery[number]:.1%}"
            shares = (f"{each[number]:.1%}" if each[number] else "-" for each in (theirs, ours))
            rows.append((name + dead, f"{log.rates[number]:.4g}", measured, *shares))
    headings = (
        "mode",
        "bits/\nsymbol",
        "measured\ndelivery",
        "logged\nframes",
        "carq-rt's\nframes",
    )
    print_table(headings, rows)
