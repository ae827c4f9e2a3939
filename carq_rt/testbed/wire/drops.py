"""Why a node or radio drops a message, and how often it has."""

import logging
import time
from collections import Counter

from carq_rt.testbed.wire.messages import VERSION

# Programs configure this name, so it does not follow the folder.
log = logging.getLogger("carq_rt.net")

CAUSES = ("malformed", "oversized", "unknown", "refused", "stale", "overflow")
ABSURD_SNR = "an SNR of {:g} dB, taken as no report; is it linear, or a sentinel?"


class BadMessageError(ValueError):
    """A message to drop, and to count under `cause`. docs/wire.md explains the causes."""

    def __init__(self, text: str, cause: str = "malformed") -> None:
        super().__init__(text)
        self.cause = cause


def other_version(version: int) -> BadMessageError:
    advice = "install the same carq-rt on every host"
    return BadMessageError(
        f"it speaks wire version {version} and this is version {VERSION}; {advice}", "refused"
    )


class RareLog:
    """Logs the 1st, 10th, 100th and so on of each `form`, so that a flood cannot fill the log."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, form: str, *values: object, level: int = logging.WARNING) -> None:
        self._counts[form] += 1
        if str(self._counts[form]).rstrip("0") == "1":
            log.log(level, form, *values)


class Drops:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(CAUSES, 0)
        self.log_rarely = RareLog()
        # The last reason why a peer cannot take part, and when that was.
        self.refusal: str | None = None
        self.refused_at = 0.0

    def count(self, cause: str, messages: int = 1) -> None:
        self.counts[cause] += messages

    def note(self, error: BadMessageError, sender: str) -> None:
        self.count(cause := error.cause)
        if cause == "refused":
            self.complain(f"refusing {sender}: %s", error)
        else:
            form = f"dropped {cause} message number %d, from %s: %s"
            self.log_rarely(form, self.counts[cause], sender, error)

    def complain(self, form: str, *values: object) -> None:
        """Say why a peer cannot take part, in the log and for a while in the status."""
        self.refusal, self.refused_at = form % values, time.monotonic()
        self.log_rarely(form, *values, level=logging.ERROR)
