# What is remembered of the last HISTORY slots, and which of them a piece of feedback is about.

from libc.stdint cimport int16_t, int64_t, uint8_t

from kernel.core cimport UNKNOWN, Feedback
from kernel.table cimport clip, likely
from learner.state cimport ACK_DELAYS, DIRECT, HISTORY, Learner, Link, Outlook, Record


cdef enum:
    # A record's SNRs are in these units.
    UNITS_PER_DB = 128
    # Added to a record's action if its frame held a packet that had been sent before.
    HOLDS_REPEATS = 1 << 15


cdef inline int16_t in_units(double snr_db) noexcept nogil:
    return <int16_t>(<int>clip(snr_db * UNITS_PER_DB + 32768.5, 0, 65535) - 32768)


cdef inline uint8_t lap_of(int64_t slot) noexcept nogil:
    """Tells a slot's record from an older one in its place. Zeroed records are far from slot 0."""
    return <uint8_t>(<size_t>slot // HISTORY + 128)


cdef inline void note_slot(Link* link, int64_t slot) noexcept nogil:
    link.records[slot & (HISTORY - 1)] = Record(
        in_units(link.channel.forecast_db), 0, 0, lap_of(slot), 0
    )


cdef inline void note_frame(
    Link* link, int64_t slot, int action, Outlook outlook, bint holds_repeats
) noexcept nogil:
    cdef Record* record = &link.records[slot & (HISTORY - 1)]
    record.outlook_snr, record.outlook_row = in_units(outlook.snr_db), outlook.row
    record.action = action + HOLDS_REPEATS * holds_repeats


cdef inline const Record* recall(const Link* link, int64_t slot) noexcept nogil:
    """NULL for a slot that was skipped or is forgotten."""
    cdef const Record* record = &link.records[slot & (HISTORY - 1)]
    return record if record.lap == lap_of(slot) else NULL


cdef inline double forecast_in(const Record* record) noexcept nogil:
    return record.forecast * (1.0 / UNITS_PER_DB)


cdef inline Outlook outlook_in(const Link* link, const Record* record) noexcept nogil:
    return Outlook(link, record.outlook_snr * (1.0 / UNITS_PER_DB), record.outlook_row)


cdef inline int64_t slot_of(Learner* learner, const Feedback* feedback) noexcept nogil:
    """The slot that the caller names, or else that of the latest frame sent.

    If the counts of packets keep fitting the frames of a fixed number of slots earlier instead,
    the ACKs are taken to be that late. A count too high for the frame goes to the latest it fits.
    """
    cdef int64_t slot = learner.slot - learner.ack_delay if learner.ack_delay else learner.sent_slot
    cdef float* votes = learner.ack_delay_votes
    cdef int delay
    if feedback.slots_ago != UNKNOWN:
        return learner.slot - feedback.slots_ago
    # A count equal to the last is no evidence. A host with fixed frames gives no other.
    cdef bint repeated = feedback.sent == learner.last_sent
    learner.last_sent = feedback.sent
    if likely(fits(learner, slot, feedback.sent)) or learner.model.is_relay or repeated:
        return slot
    cdef bint fitting
    cdef bint too_many = feedback.sent > packets_in(learner, slot)
    for delay in range(ACK_DELAYS):
        fitting = fits(learner, learner.slot - delay, feedback.sent)
        votes[delay] += (fitting - votes[delay]) / 8
        if votes[delay] > 0.9:
            learner.ack_delay = delay
        if fitting and too_many:
            slot, too_many = learner.slot - delay, False
    return slot


cdef inline int action_in(const Learner* learner, int64_t slot) noexcept nogil:
    """0 for a slot that was silent, skipped or forgotten."""
    cdef const Record* record = recall(&learner.links[DIRECT], slot)
    return record.action % HOLDS_REPEATS if record else 0


cdef inline int packets_in(const Learner* learner, int64_t slot) noexcept nogil:
    return learner.model.packets[learner.model.actions[action_in(learner, slot)].mode]


cdef inline bint fits(const Learner* learner, int64_t slot, int64_t sent) noexcept nogil:
    return packets_in(learner, slot) == sent
