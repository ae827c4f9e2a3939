"""Why a node or radio throws a message away, and how often it has."""

from __future__ import annotations

import logging
import math
import time
from collections import Counter

from carq_rt.testbed.wire.messages import VERSION

# Programs configure this name, so it does not follow the folder.
log = logging.getLogger("carq_rt.net")

CAUSES = ("malformed", "oversized", "unknown", "refused", "stale", "overflow")
ABSURD_SNR = "an SNR of {:g} dB, taken as no report; is it linear, or a sentinel?"
OTHER_TABLE = "it holds another mode table; start every part from the same plan"
_REFUSAL_SHOWN_S = 10.0


class BadMessageError(ValueError):
    """A message to throw away, and to count under `cause`."""

    cause: str


class MalformedError(BadMessageError):
    """Bytes that are no message, or a message that cannot be true."""

    cause = "malformed"


class OversizedError(MalformedError):
    cause = "oversized"


class UnknownError(MalformedError):
    """A well-framed message of a kind that this version does not have."""

    cause = "unknown"


class MismatchError(BadMessageError):
    """The sender cannot work with us. The text says why, and what to do."""

    cause = "refused"


def other_version(version: int) -> MismatchError:
    return MismatchError(
        f"it speaks wire version {version} and this is version {VERSION}; "
        "install the same carq-rt on every host"
    )


def worth_logging(count: int) -> bool:
    """True for the 1st, 10th, 100th and so on, so that a flood cannot fill the log."""
    return str(count).rstrip("0") == "1"


class Drops:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(CAUSES, 0)
        self._refusal: str | None = None
        self._refused_at = -math.inf
        self._complaints: Counter[str] = Counter()

    def count(self, cause: str, messages: int = 1) -> None:
        self.counts[cause] += messages

    def note(self, error: BadMessageError, sender: str) -> None:
        cause = error.cause
        self.counts[cause] = count = self.counts[cause] + 1
        if cause == "refused":
            self.complain(f"refusing {sender}: {error}", kind=sender)
        elif worth_logging(count):
            log.warning("dropped %s message number %d, from %s: %s", cause, count, sender, error)

    def complain(self, text: str, kind: str | None = None) -> None:
        """Say why a peer cannot take part, in the log and for a while in the status.

        Complaints of one `kind`, or else of one text, are logged ever more rarely.
        """
        self._refusal, self._refused_at = text, time.monotonic()
        self._complaints[kind or text] += 1
        if worth_logging(self._complaints[kind or text]):
            log.error("%s", text)

    def status(self, other_refusal: str | None = None) -> dict[str, object]:
        recent = time.monotonic() - self._refused_at < _REFUSAL_SHOWN_S
        return {"dropped": dict(self.counts), "refusal": self._refusal if recent else other_refusal}
