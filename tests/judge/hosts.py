"""Hosts that override their source, and report what they sent. Each wraps a source for play.py."""

import random


class Overriding:
    """Sends `choose(mode, power_db)` in place of each decision, and reports it with the ACK."""

    def __init__(self, source):
        self.source = source
        self.sent = {}
        self.slot = 0
        self.latest = 0

    def choose(self, mode, power_db):
        raise NotImplementedError

    def idle(self, snr_db, **keywords):
        self.slot += 1
        self.source.idle(snr_db, **keywords)

    def decide(self, snr_db, **keywords):
        self.slot += 1
        self.sent[self.slot] = action = self.choose(*self.source.decide(snr_db, **keywords))
        self.latest = self.slot if action[0] else self.latest
        return action

    def feedback(self, sent, failed, slots_ago=None, **keywords):
        slot = self.latest if slots_ago is None else self.slot - slots_ago
        mode, power_db = self.sent[slot]
        self.source.feedback(
            sent, failed, slots_ago=self.slot - slot, mode=mode, power_db=power_db, **keywords
        )


class Holding(Overriding):
    """A radio that takes a new mode and power only once in every `frames` frames."""

    def __init__(self, source, frames=10):
        super().__init__(source)
        self.frames = frames
        self.left = 0
        self.held = None

    def choose(self, mode, power_db):
        if not self.left and mode:
            self.left = self.frames
            self.held = (mode, power_db)
        if not self.left:
            return mode, power_db
        self.left -= 1
        return self.held


class Capping(Overriding):
    """Sends no mode that is faster than `cap`. `rates` are by mode number."""

    def __init__(self, source, rates, cap):
        super().__init__(source)
        self.rates = rates
        self.cap = cap

    def choose(self, mode, power_db):
        return self.cap if self.rates[mode] > self.rates[self.cap] else mode, power_db


class Forcing(Overriding):
    """Sends a share of its frames in one mode at 0 dB, like control frames."""

    def __init__(self, source, mode, share=0.7):
        super().__init__(source)
        self.mode = mode
        self.share = share
        self.rng = random.Random(0)

    def choose(self, mode, power_db):
        return (self.mode, 0.0) if self.rng.random() < self.share else (mode, power_db)


class Shadowing(Overriding):
    """Obeys `incumbent` for the first `frames` frames, while its source only observes."""

    def __init__(self, source, incumbent, frames):
        super().__init__(source)
        self.incumbent = incumbent
        self.left = frames
        self.incumbent_action = None

    def choose(self, mode, power_db):
        self.left -= 1
        return self.incumbent_action if self.left >= 0 else (mode, power_db)

    def idle(self, snr_db, **keywords):
        self.incumbent.idle(snr_db, **keywords)
        super().idle(snr_db, **keywords)

    def decide(self, snr_db, **keywords):
        self.incumbent_action = self.incumbent.decide(snr_db, **keywords)
        return super().decide(snr_db, **keywords)

    def feedback(self, sent, failed, **keywords):
        self.incumbent.feedback(sent, failed, **keywords)
        super().feedback(sent, failed, **keywords)
