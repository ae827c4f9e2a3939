# What is remembered of the last HISTORY calls, and which of them a piece of feedback is about.
#
# Each decision has a record, and so has each run of skipped slots. A record's number is its
# frame's. While there is one record to a slot, a slot's record is found by subtraction.

from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from kernel.core cimport UNKNOWN, Feedback
from kernel.table cimport clip, likely
from learner.backstop cimport put_off_trials
from learner.state cimport ACK_DELAYS, BY_FILTER, DIRECT, HISTORY, POINTS_PER_DB, SKIPPED
from learner.state cimport Learner, Record


cdef enum:
    # A record's forecast is rounded down to these units, and is from -LIMIT_UNITS to just under it.
    UNITS_PER_DB = 8
    LIMIT_UNITS = 1024
    # The longest skip that a record holds. No slot further back than this is looked for.
    LONGEST_SKIP = 8191
    # A record's `answer` after its second ACK. After the first it is a hash of that, from 1 up.
    ANSWERED_TWICE = 7


cdef inline Record* record_of(const Learner* learner, int which, int64_t frame) noexcept nogil:
    return <Record*>&learner.links[which].records[frame & (HISTORY - 1)]


cdef inline void put_record(Learner* learner, int which, Record record) noexcept nogil:
    """Store the newest record whole. Reading it after a store to one field would stall the CPU."""
    memcpy(record_of(learner, which, learner.frame), &record, sizeof(Record))


cdef inline void begin_slot(Learner* learner) noexcept nogil:
    learner.frame += 1
    cdef bint same_slot = learner.irregular_frame == learner.frame
    put_record(learner, DIRECT, Record(0, 0, BY_FILTER, 0, 0, same_slot))
    learner.slot += not same_slot


cdef inline void note_same_slot(Learner* learner) noexcept nogil:
    """For the `begin_slot` that follows."""
    if learner.slot:
        learner.irregular_frame = learner.frame + 1


cdef inline void note_skip(Learner* learner, int64_t slots) noexcept nogil:
    learner.frame += 1
    put_record(learner, DIRECT, Record(0, min(slots, <int64_t>LONGEST_SKIP), SKIPPED, 0, 0, 0))
    learner.slot += slots
    if slots > 1:
        learner.irregular_frame = learner.frame


cdef inline int in_units(double snr_db) noexcept nogil:
    return <int>clip(snr_db * UNITS_PER_DB + LIMIT_UNITS, 0, 2 * LIMIT_UNITS - 1) - LIMIT_UNITS


cdef inline void note_forecast(Learner* learner, int which) noexcept nogil:
    """For the newest record, which has no frame yet."""
    cdef int forecast = in_units(learner.links[which].channel.forecast_db)
    cdef bint same_slot = record_of(learner, DIRECT, learner.frame).same_slot
    put_record(learner, which, Record(forecast, 0, BY_FILTER, 0, 0, same_slot))


cdef inline void note_frame(
    Learner* learner, int action, bint holds_repeats, int chooser
) noexcept nogil:
    cdef Record record = record_of(learner, DIRECT, learner.frame)[0]
    record.action, record.holds_repeats, record.chooser = action, holds_repeats, chooser
    put_record(learner, DIRECT, record)
    learner.sent_frame = learner.frame


cdef inline double forecast_in(const Record* record) noexcept nogil:
    return (record.forecast + 0.5) * (1.0 / UNITS_PER_DB)


cdef inline float bin_in(const Record* record) noexcept nogil:
    """The middle of the bin that holds its forecast."""
    cdef int point = <unsigned>(record.forecast + LIMIT_UNITS) // (UNITS_PER_DB // POINTS_PER_DB)
    return (point + <float>0.5) / POINTS_PER_DB - LIMIT_UNITS // UNITS_PER_DB


cdef inline Record* recall(const Learner* learner, int which, int64_t frame) noexcept nogil:
    """NULL for a number that no decision has had, or that is forgotten."""
    if not 0 <= learner.frame - frame < HISTORY:
        return NULL
    cdef Record* record = record_of(learner, which, frame)
    if record_of(learner, DIRECT, frame).chooser == SKIPPED or record.chooser == SKIPPED:
        return NULL
    return record


cdef inline int slots_in(const Learner* learner, int64_t frame) noexcept nogil:
    """How far this record moved the clock."""
    cdef const Record* record = record_of(learner, DIRECT, frame)
    return record.action if record.chooser == SKIPPED else not record.same_slot


cdef inline int64_t frame_ago(const Learner* learner, int64_t slots) noexcept nogil:
    """The last record of the slot so long before the latest, or a number that `recall` refuses."""
    cdef int64_t frame = learner.frame - slots, oldest = max(learner.frame - HISTORY, <int64_t>0)
    if likely(frame >= learner.irregular_frame):
        return frame
    if slots > LONGEST_SKIP:
        return -HISTORY
    frame = learner.irregular_frame
    slots -= learner.frame - frame
    while slots > 0 and frame > oldest:
        slots -= slots_in(learner, frame)
        frame -= 1
    return frame if slots == 0 else -HISTORY


cdef inline int slots_since(const Learner* learner, int64_t frame) noexcept nogil:
    """Of a frame that is remembered, up to HISTORY."""
    cdef int64_t last = max(learner.irregular_frame, frame), slots = learner.frame - last
    while last > frame:
        slots += slots_in(learner, last)
        last -= 1
    return min(slots, <int64_t>HISTORY)


cdef inline bint is_duplicate(Record* record, const Feedback* feedback) noexcept nogil:
    """Notes an ACK of this frame, and says whether it is the second and repeats the first.

    Later ones all count, as they come from a host that reports a frame packet by packet.
    """
    cdef int answer = 1 + <uint32_t>(feedback.sent + feedback.failed) % (ANSWERED_TWICE - 1)
    cdef Record answered = record[0]
    cdef int before = answered.answer
    answered.answer = ANSWERED_TWICE if before else answer
    memcpy(record, &answered, sizeof(Record))
    return before == answer


cdef inline int64_t frame_of(
    Learner* learner, const Feedback* feedback, int64_t last_frame
) noexcept nogil:
    """The frame that the caller names, or else the latest sent.

    If the counts of packets keep fitting the frames of a fixed number of slots earlier instead,
    the ACKs are taken to be that late. A count too high for the frame goes to the latest it fits.
    """
    cdef int64_t earlier, frame = learner.sent_frame
    cdef float* votes = learner.ack_delay_votes
    cdef int delay
    if feedback.frame != UNKNOWN:
        return feedback.frame
    if feedback.slots_ago != UNKNOWN:
        return frame_ago(learner, feedback.slots_ago)
    if feedback.mode != UNKNOWN:
        # The host may have sent in a slot in which the controller would have been silent.
        return last_frame
    if learner.ack_delay:
        frame = frame_ago(learner, learner.ack_delay)
    # A count equal to the last is no evidence. A host with fixed frames gives no other.
    cdef bint repeated = feedback.sent == learner.last_sent
    learner.last_sent = feedback.sent
    if likely(packets_in(learner, frame) == feedback.sent) or learner.model.is_relay or repeated:
        return frame
    cdef bint fitting
    cdef bint too_many = feedback.sent > packets_in(learner, frame)
    for delay in range(ACK_DELAYS):
        earlier = frame_ago(learner, delay)
        fitting = packets_in(learner, earlier) == feedback.sent
        votes[delay] += (fitting - votes[delay]) / 8
        if votes[delay] > 0.9:
            learner.ack_delay = delay
        if fitting and too_many:
            frame, too_many = earlier, False
            # ACKs go to the wrong frames, so a trial could not be judged.
            put_off_trials(&learner.backstop)
    return frame


cdef inline int action_in(const Learner* learner, int64_t frame) noexcept nogil:
    """0 for a slot that was silent, skipped or forgotten."""
    cdef const Record* record = recall(learner, DIRECT, frame)
    return record.action if record else 0


cdef inline int packets_in(const Learner* learner, int64_t frame) noexcept nogil:
    return learner.model.packets[learner.model.actions[action_in(learner, frame)].mode]
