"""Counting the messages that a node or radio throws away."""

from __future__ import annotations

import logging

from carq_rt.runtime.messages import MalformedError, MismatchError, OversizedError, UnknownError

log = logging.getLogger("carq_rt.net")

CAUSES = ("malformed", "oversized", "unknown", "refused", "stale", "overflow")
_BY_ERROR = {OversizedError: "oversized", UnknownError: "unknown", MismatchError: "refused"}


def worth_logging(count: int) -> bool:
    """True for the 1st, 10th, 100th and so on, so that a flood cannot fill the log."""
    return str(count).rstrip("0") == "1"


class Drops:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(CAUSES, 0)
        self.refusal: str | None = None

    def note(self, error: MalformedError | MismatchError, sender: str) -> None:
        cause = _BY_ERROR.get(type(error), "malformed")
        self.counts[cause] = count = self.counts[cause] + 1
        if cause == "refused":
            self.refusal = f"refusing {sender}: {error}"
            if worth_logging(count):
                log.error("%s", self.refusal)
        elif worth_logging(count):
            log.warning("dropped %s message number %d, from %s: %s", cause, count, sender, error)

    def status(self) -> dict[str, object]:
        return {"dropped": dict(self.counts), "refusal": self.refusal}
