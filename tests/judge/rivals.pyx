# cython: boundscheck=False, wraparound=False, cdivision=True
"""Simple rate controllers, written from their published rules. All send at 0 dB.

Each has a controller's `decide`, `idle` and `feedback`, and gets the same information.
"""

cimport cython
from libc.math cimport cos, exp, fabs, log, pi, sqrt
from libc.stdint cimport int64_t

from statistics import NormalDist


cdef class Rival:
    """Built from each mode's rate, and the SNRs in dB at which it loses 10% and 50% of its packets.

    A rank is the position of a mode in the order of rising rate, from 0.
    """

    def __init__(self, rates, needs_db, halves_db):
        order = sorted(range(len(rates)), key=lambda at: (rates[at], needs_db[at]))
        if self.uses_snr():
            # Drop a mode if another is at least as fast and needs a lower SNR.
            order = [
                at for at in order
                if not any([
                    rates[other] >= rates[at] and needs_db[other] < needs_db[at] for other in order
                ])
            ]
        self.count = len(order)
        self.generator = 88172645463325252
        for rank, at in enumerate(order):
            self.numbers[rank] = at + 1
            self.rates[rank] = rates[at]
            self.needs_db[rank] = needs_db[at]
            self.halves_db[rank] = halves_db[at]
            self.report_db += needs_db[at] / self.count

    def uses_snr(self):
        return False

    cdef int choose(self) noexcept:
        return 0

    cdef void learn(self, int rank, double sent, double failed, double airtime) noexcept:
        pass

    cdef double uniform(self) noexcept:
        """Marsaglia's xorshift, strictly between 0 and 1."""
        self.generator ^= self.generator << 13
        self.generator ^= self.generator >> 7
        self.generator ^= self.generator << 17
        return ((self.generator >> 11) + 0.5) / 9007199254740992.0

    cdef void take_report(self, double snr_db, int64_t elapsed) noexcept:
        self.slot += elapsed
        if fabs(snr_db) < 100:
            self.report_db = snr_db

    cdef int next_mode(self) noexcept:
        self.rank = self.choose()
        self.sent_ranks[self.slot % RING] = self.rank
        return self.numbers[self.rank]

    cdef int rank_sent(self, int64_t slots_ago) noexcept:
        """With -1 for `slots_ago`, that of the latest frame."""
        return self.rank if slots_ago < 0 else self.sent_ranks[(self.slot - slots_ago) % RING]

    def idle(self, double snr_db, *, age=None, elapsed=None):
        self.take_report(snr_db, 1 if elapsed is None else elapsed)

    def decide(self, double snr_db, *, age=None, attempt=None, elapsed=None):
        self.take_report(snr_db, 1 if elapsed is None else elapsed)
        return self.next_mode(), 0.0

    def feedback(
        self,
        double sent,
        double failed,
        *,
        lost=None,
        slots_ago=None,
        airtime=1.0,
        mode=None,
        power_db=None,
    ):
        cdef int rank = self.rank_sent(-1 if slots_ago is None else slots_ago)
        if not self.own_frames_only or mode is None or <int>mode == self.numbers[rank]:
            self.learn(rank, sent, failed, airtime)


cdef class Olla(Rival):
    """Thresholds at 10% PER, on the report plus an offset that ACKs and NACKs move.

    As in srsRAN, the offset does not rise at the fastest mode, or fall at the slowest.
    """

    cdef double down_db, up_db, offset_db

    def __init__(self, *modes, step_db=0.3, target=0.15):
        super().__init__(*modes)
        self.down_db = step_db
        self.up_db = step_db * target / (1 - target)

    def uses_snr(self):
        return True

    cdef int choose(self) noexcept:
        cdef double snr_db = self.report_db + self.offset_db
        # The thresholds rise with the rank, and the answer is usually near the last one.
        cdef int rank = self.rank
        while rank < self.count - 1 and self.needs_db[rank + 1] <= snr_db:
            rank += 1
        while rank and self.needs_db[rank] > snr_db:
            rank -= 1
        return rank

    cdef void learn(self, int rank, double sent, double failed, double airtime) noexcept:
        self.offset_db += self.up_db * (1 - failed / sent) * (self.rank < self.count - 1)
        self.offset_db -= self.down_db * failed / sent * (self.rank > 0)


cdef enum:
    QUANTILES = 4096

cdef float NORMAL_QUANTILES[QUANTILES]
NORMAL_QUANTILES = [NormalDist().inv_cdf((at + 0.5) / QUANTILES) for at in range(QUANTILES)]


@cython.final
cdef class Thompson(Rival):
    """A beta distribution for each mode's delivery, from counts that fade over `memory` frames.

    With `quick_draws`, normal variates come from a table, as they might in a real-time stack.
    """

    cdef bint quick_draws
    cdef double kept
    cdef double good[MOST_MODES]
    cdef double bad[MOST_MODES]

    def __init__(self, *modes, memory=1000, quick_draws=False):
        super().__init__(*modes)
        self.kept = 1 - 1.0 / memory
        self.quick_draws = quick_draws

    cdef inline double normal(self) noexcept:
        if self.quick_draws:
            return NORMAL_QUANTILES[<int>(self.uniform() * (QUANTILES - 1e-6))]
        return sqrt(-2 * log(self.uniform())) * cos(2 * pi * self.uniform())

    cdef double gamma(self, double shape) noexcept:
        """Marsaglia and Tsang's method, for a shape of 1 or more."""
        cdef double scale = shape - 1.0 / 3, normal, squared, cube, drawn
        while True:
            normal = self.normal()
            cube = 1 + normal / sqrt(9 * scale)
            cube = cube * cube * cube
            if cube <= 0:
                continue
            drawn = self.uniform()
            squared = normal * normal
            # Their quick test accepts most draws without a logarithm.
            if drawn < 1 - 0.0331 * squared * squared:
                return scale * cube
            if log(drawn) < squared / 2 + scale * (1 - cube + log(cube)):
                return scale * cube

    cdef int choose(self) noexcept:
        cdef int rank = self.count - 1, best = rank
        cdef double most = 0, drawn
        # A mode that is slower than the best draw so far cannot win.
        while rank >= 0 and self.rates[rank] > most:
            drawn = self.gamma(1 + self.good[rank])
            drawn *= self.rates[rank] / (drawn + self.gamma(1 + self.bad[rank]))
            if drawn > most:
                best = rank
                most = drawn
            rank -= 1
        return best

    cdef void learn(self, int rank, double sent, double failed, double airtime) noexcept:
        cdef int each
        for each in range(self.count):
            self.good[each] *= self.kept
            self.bad[each] *= self.kept
        self.good[rank] += 1 - failed / sent
        self.bad[rank] += failed / sent


cdef class Minstrel(Rival):
    """After Linux's minstrel_ht. `slots_per_ms` turns its 50 ms and 20 ms into slots."""

    cdef double slots_per_ms, now_ms, update_ms, probe_ms
    cdef int best, probes
    cdef double sent[MOST_MODES]
    cdef double good[MOST_MODES]
    cdef double delivery[MOST_MODES]
    cdef bint measured[MOST_MODES]

    def __init__(self, *modes, slots_per_ms=1.0):
        super().__init__(*modes)
        self.slots_per_ms = slots_per_ms

    cdef int choose(self) noexcept:
        if self.now_ms >= self.update_ms:
            self.update_ms = self.now_ms + 50
            self.update()
        if self.now_ms < self.probe_ms:
            return self.best
        self.probe_ms = self.now_ms + 20
        self.probes = self.probes + 1
        # In turn: the next faster mode, any faster one, and any that could beat the best.
        cdef int lowest = min(self.best + 1, self.count - 1)
        if self.probes % 3 == 0:
            return lowest
        if self.probes % 3 == 2:
            while lowest and self.rates[lowest - 1] > self.throughput(self.best):
                lowest -= 1
        return lowest + <int>(self.uniform() * (self.count - lowest))

    cdef double throughput(self, int rank) noexcept:
        return self.rates[rank] * min(self.delivery[rank], 0.9) * (self.delivery[rank] >= 0.1)

    cdef void update(self) noexcept:
        cdef int rank
        self.best = 0
        for rank in range(self.count):
            if self.sent[rank]:
                self.delivery[rank] += (0.25 if self.measured[rank] else 1) * (
                    self.good[rank] / self.sent[rank] - self.delivery[rank]
                )
                self.measured[rank] = True
            self.sent[rank] = self.good[rank] = 0
            if self.throughput(rank) > self.throughput(self.best):
                self.best = rank

    cdef void learn(self, int rank, double sent, double failed, double airtime) noexcept:
        self.now_ms += airtime / self.slots_per_ms
        self.sent[rank] += sent
        self.good[rank] += sent - failed


cdef enum:
    SALAD_WINDOW = 15


@cython.final
cdef class Salad(Rival):
    """NVIDIA's SALAD. Its SINR is the report plus a learned offset."""

    cdef double target, offset_db, bler_credit
    cdef int outcomes
    cdef double scales_db[MOST_MODES]
    cdef double surprises[SALAD_WINDOW]
    cdef double variances[SALAD_WINDOW]

    def __init__(self, *modes, target=0.1):
        super().__init__(*modes)
        self.target = target
        for rank in range(self.count):
            # With a scale under 0.5 dB, SALAD cannot hold its target.
            self.scales_db[rank] = max((self.needs_db[rank] - self.halves_db[rank]) / log(9.0), 0.5)

    def uses_snr(self):
        return True

    cdef inline double margin_db(self, int rank) noexcept:
        return self.report_db + self.offset_db - self.halves_db[rank]

    cdef double bler(self, int rank) noexcept:
        return 1 / (1 + exp(min(self.margin_db(rank) / self.scales_db[rank], 50.0)))

    cdef int choose(self) noexcept:
        cdef double surprise = 0, variance = 0, aim = self.target
        cdef int at, rank = self.count - 1
        for at in range(SALAD_WINDOW):
            surprise += self.surprises[at]
            variance += self.variances[at]
        if surprise > 0.25 * sqrt(variance) and self.uniform() < 0.15:
            aim = 0.95
        aim = min(max(aim + 0.05 * self.bler_credit, 0.001), 0.99)
        # The inverse of `bler`, so that no mode needs an exponential.
        cdef double least_margin = log(1 / aim - 1)
        while rank and self.margin_db(rank) < least_margin * self.scales_db[rank]:
            rank -= 1
        return rank

    cdef void learn(self, int rank, double sent, double failed, double airtime) noexcept:
        cdef double expected = min(max(self.bler(rank), 0.05), 0.95), share = failed / sent
        self.offset_db += 1.2 * (expected - share) / min(self.scales_db[rank], 2.0)
        self.offset_db = min(max(self.offset_db, -60.0), 60.0)
        # At these limits the BLER that it aims at is already 0 or 1.
        self.bler_credit = min(max(self.bler_credit + self.target - share, -20.0), 20.0)
        self.surprises[self.outcomes % SALAD_WINDOW] = expected - share
        self.variances[self.outcomes % SALAD_WINDOW] = expected * (1 - expected)
        self.outcomes += 1
