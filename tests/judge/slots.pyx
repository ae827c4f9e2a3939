# cython: boundscheck=False, wraparound=False, cdivision=True
"""The loop over a link's slots, and the outcome of each frame. Its ARQ only counts packets."""

from libc.math cimport INFINITY, NAN, exp, log10, pow
from libc.stdint cimport int64_t, uint64_t

import numpy as np

cdef enum:
    MOST_TRIES = 8
    # More than any ACK's delay.
    RING = 1024


cdef inline double combined_db(double one_db, double other_db) noexcept:
    """The SNR that results when the noises of two SNRs add."""
    return -10 * log10(pow(10, -one_db / 10) + pow(10, -other_db / 10))


cdef class Air:
    """One link's channel and radio, from the arrays of play.py.

    Arrays by mode have two rows: one for before the radio breaks, and one for after.
    """

    cdef const double[::1] sinr_at_0_db, level_db, spared
    cdef const double[:, ::1] survival
    cdef const double[:, :, ::1] curves
    cdef double lowest_db, points_per_db, power_slope, distorts_from_db, overloads_from_db
    cdef double overload_slope, packet_floor
    cdef Py_ssize_t broken_from

    def __init__(self, link, channel, curves, survival, grid_db):
        self.sinr_at_0_db = channel.sinr_at_0_db
        self.level_db = channel.level_db
        self.spared = channel.spared
        self.curves = curves
        self.survival = survival
        self.lowest_db = grid_db[0]
        self.points_per_db = 1 / (grid_db[1] - grid_db[0])
        self.power_slope = link.power_slope
        self.distorts_from_db = link.distorts_from_db
        self.overloads_from_db = link.mean_db + link.overloads_from_db
        self.overload_slope = link.overload_slope
        self.packet_floor = link.packet_floor
        self.broken_from = round(link.broken_from * len(channel.sinr_at_0_db))

    cdef Py_ssize_t point(self, Py_ssize_t slot, double power_db) noexcept:
        """The index into the PER curves for a frame's SINR."""
        cdef double gain_db = self.power_slope * power_db
        cdef double sinr_db = self.sinr_at_0_db[slot] + gain_db
        cdef double excess_db = self.level_db[slot] + gain_db - self.overloads_from_db
        if slot >= self.broken_from:
            if excess_db > 0:
                sinr_db -= (1 + self.overload_slope) * excess_db
            if self.distorts_from_db < INFINITY:
                sinr_db = combined_db(sinr_db, 20 - 2 * (power_db - self.distorts_from_db))
        cdef double point = (sinr_db - self.lowest_db) * self.points_per_db + 0.5
        return <Py_ssize_t>min(max(point, 0.0), self.curves.shape[2] - 1.0)

    cdef double survives(self, Py_ssize_t slot, int mode) noexcept:
        """The probability that a frame escapes the losses that do not depend on its SINR."""
        return self.spared[slot] * self.survival[<int>(slot >= self.broken_from), mode]

    cdef double per(self, Py_ssize_t slot, int mode, Py_ssize_t point) noexcept:
        return self.curves[<int>(slot >= self.broken_from), mode, point]

    cdef double floor(self, Py_ssize_t slot) noexcept:
        return self.packet_floor * (slot >= self.broken_from)

    def deliveries(self, double power_db, const unsigned char[::1] counted):
        """By mode: the expected share that gets through at this power, over the counted slots."""
        cdef double[::1] summed = np.zeros(self.curves.shape[1])
        cdef Py_ssize_t slot, point
        cdef int mode
        for slot in range(counted.shape[0]):
            if counted[slot]:
                point = self.point(slot, power_db)
                for mode in range(1, summed.shape[0]):
                    summed[mode] += (
                        self.survives(slot, mode)
                        * (1 - self.per(slot, mode, point))
                        * (1 - self.floor(slot))
                    )
        return np.asarray(summed)


cdef class Draws:
    """SplitMix64. Each slot has its own stream, so that all sources get the same draws."""

    cdef uint64_t state

    cdef void start(self, uint64_t seed, uint64_t slot) noexcept:
        self.state = (seed << 32) + slot
        self.state = self.bits()

    cdef uint64_t bits(self) noexcept:
        self.state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t mixed = (self.state ^ self.state >> 30) * 0xBF58476D1CE4E5B9ULL
        mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EBULL
        return mixed ^ mixed >> 31

    cdef double uniform(self) noexcept:
        return (self.bits() >> 11) / 9007199254740992.0

    cdef int failures(self, int count, double per) noexcept:
        cdef int failed = 0
        if not 1e-7 < per < 1:
            return count * <int>per
        for _ in range(count):
            failed += self.uniform() < per
        return failed


# A frame that waits for its ACK. `missed` counts its failed packets by their earlier tries.
cdef struct Flight:
    int sent
    int failed
    int missed[MOST_TRIES]
    double ack_draw


cdef class Host:
    """Runs a source that has a controller's `decide`, `idle` and `feedback`, and keeps its log."""

    cdef object source
    cdef Air air
    cdef Draws draws
    cdef const double[::1] reports
    cdef const unsigned char[::1] busy
    cdef const int64_t[::1] packets
    # From the Link.
    cdef uint64_t seed
    cdef int tries, report_delay, period, ack_delay
    cdef bint reports_need_ack, hides_ages, hides_losses, names_frames, says_elapsed
    cdef bint one_packet, fail_together
    cdef double lost_acks, acks_read_as_nacks, ack_timeouts, acks_twice, retuning_loss
    # The count of packets that wait for a repeat, by the number of tries that they have had.
    cdef int waiting[MOST_TRIES + 1]
    cdef Flight flights[RING]
    cdef Py_ssize_t measured_slot, called_slot
    cdef int last_mode, unreported_losses
    cdef bint heard
    # By slot: the mode, the energy, and the packets sent, failed, new, first failed, and lost.
    cdef public double[:, ::1] log

    def __init__(self, link, source, Air air, reports, busy, packets, says_elapsed):
        self.source = source
        self.air = air
        self.draws = Draws()
        self.seed = link.seed
        self.reports = reports
        self.busy = busy
        self.packets = packets
        self.tries = link.tries
        self.report_delay = link.report_delay
        self.period = link.period
        self.ack_delay = link.ack_delay
        self.reports_need_ack = link.reports_need_ack
        self.hides_ages = link.hides_ages
        self.hides_losses = link.hides_losses
        self.names_frames = link.names_frames
        self.says_elapsed = says_elapsed
        self.one_packet = link.one_packet
        self.fail_together = link.fail_together
        self.lost_acks = link.lost_acks
        self.acks_read_as_nacks = link.acks_read_as_nacks
        self.ack_timeouts = link.ack_timeouts
        self.acks_twice = link.acks_twice
        self.retuning_loss = link.retuning_loss
        self.measured_slot = -1
        self.called_slot = -1
        self.heard = True
        self.log = np.zeros((7, len(reports)))

    def run(self):
        cdef Py_ssize_t slot
        for slot in range(self.reports.shape[0]):
            self.flights[slot % RING].sent = 0
            self.decide(slot)
            if slot >= self.ack_delay:
                self.acknowledge(slot - self.ack_delay)

    cdef decide(self, Py_ssize_t slot):
        cdef Py_ssize_t newest = slot - self.report_delay
        cdef int mode = 0, attempt = self.tries
        cdef double power_db = 0
        if newest >= 0 and newest % self.period == 0 and (self.heard or not self.reports_need_ack):
            self.measured_slot = newest
        report_db = self.reports[self.measured_slot] if self.measured_slot >= 0 else NAN
        age = None if self.hides_ages else slot - self.measured_slot
        self.heard = False
        if self.busy[slot]:
            while attempt > 1 and not self.waiting[attempt - 1]:
                attempt -= 1
            elapsed = slot - self.called_slot if self.says_elapsed else None
            mode, power_db = self.source.decide(
                report_db, age=age, attempt=attempt, elapsed=elapsed
            )
            self.called_slot = slot
        elif not self.says_elapsed:
            self.source.idle(report_db, age=age)
            self.called_slot = slot
        if mode:
            self.send(slot, mode, power_db, attempt)

    cdef void send(self, Py_ssize_t slot, int mode, double power_db, int attempt) noexcept:
        cdef Flight* flight = &self.flights[slot % RING]
        cdef double per = self.air.per(slot, mode, self.air.point(slot, power_db))
        cdef double survives = self.air.survives(slot, mode)
        cdef int tries, count = 0, room = 1 if self.one_packet else self.packets[mode]
        if mode != self.last_mode and slot >= self.air.broken_from:
            survives *= 1 - self.retuning_loss
        self.draws.start(self.seed, slot)
        flight.sent = room
        flight.failed = 0
        flight.ack_draw = self.draws.uniform()
        if self.one_packet or self.fail_together:
            per = self.draws.uniform() < per
        per = 1 - (self.draws.uniform() < survives) * (1 - per) * (1 - self.air.floor(slot))
        for tries in range(self.tries - 1, -1, -1):
            count = min(self.waiting[tries], room) if tries else room
            self.waiting[tries] -= count * (tries > 0)
            room -= count
            flight.missed[tries] = self.draws.failures(count, per)
            flight.failed += flight.missed[tries]
        self.heard = flight.failed < flight.sent
        self.last_mode = mode
        self.log[0, slot] = mode
        self.log[1, slot] = exp(power_db * 0.23025850929940458)
        self.log[2, slot] = flight.sent
        self.log[3, slot] = flight.failed
        self.log[4, slot] = count
        self.log[5, slot] = flight.missed[0]
        self.log[6, slot] = flight.missed[self.tries - 1]

    cdef acknowledge(self, Py_ssize_t slot):
        cdef Flight* flight = &self.flights[slot % RING]
        cdef bint broken = slot >= self.air.broken_from
        cdef int tries, failed = flight.failed
        if not flight.sent:
            return
        for tries in range(1, self.tries):
            self.waiting[tries] += flight.missed[tries - 1]
        self.unreported_losses += flight.missed[self.tries - 1]
        if flight.ack_draw < self.lost_acks:
            return
        if flight.ack_draw > 1 - max(self.acks_read_as_nacks, self.ack_timeouts * broken):
            failed = flight.sent
        slots_ago = self.called_slot - slot if self.names_frames else None
        for _ in range(1 + (broken and self.draws.uniform() < self.acks_twice)):
            lost = None if self.hides_losses else self.unreported_losses
            self.source.feedback(flight.sent, failed, lost=lost, slots_ago=slots_ago)
            self.unreported_losses = 0


def replay(
    source,
    const double[:, ::1] deliveries,
    const double[::1] snr_db,
    double step_s,
    const double[::1] airtimes_s,
    uint64_t seed,
):
    """The count of one-packet frames delivered on a trace of measured.py.

    An SNR report comes only with an ACK.
    """
    cdef Draws draws = Draws()
    cdef double now_s = 0, report_db = NAN, shortest_s = min(airtimes_s)
    cdef Py_ssize_t step = 0, delivered = 0
    cdef int mode
    cdef bint heard
    draws.start(seed, 0)
    while step < snr_db.shape[0]:
        mode = source.decide(report_db)[0] - 1
        heard = draws.uniform() < deliveries[step, mode]
        source.feedback(1, 1 - heard, airtime=airtimes_s[mode] / shortest_s)
        report_db = snr_db[step] if heard else NAN
        delivered += heard
        now_s += airtimes_s[mode]
        step = <Py_ssize_t>(now_s / step_s)
    return delivered
