# The flight recorder: a ring of the latest decisions and their outcomes, and its CSV text.

from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport INT32_MAX, int8_t, int32_t, int64_t

from kernel.core cimport IDLE, UNKNOWN, Choice, Core, Feedback, Listener, Report
from kernel.core cimport leave_plain_path, power_of, states_action
from learner.corrections cimport expected_per, outlook_of
from learner.records cimport recall
from learner.state cimport BY_SAMPLER, DIRECT, HISTORY, Learner, Outlook
from learner.statistics cimport calibrated
from loader.container cimport Writer, put


cdef enum:
    MOST_RECORDED = 1 << 26
    # Who chose a frame, in the order of `chooser_name`.
    TABLE = 0
    FILTER = 1
    BACKSTOP = 2
    HOST = 3


cdef struct FrameRow:
    int64_t frame
    int64_t slot
    float report_db
    float forecast_db
    float power_db
    float expected_per
    # Both are 0 until an ACK has come.
    int32_t sent
    int32_t failed
    int8_t mode
    int8_t chooser


# In memory it is followed by `room` rows.
cdef struct Recorder:
    Listener listener
    int64_t room
    int64_t written


cdef inline size_t recorder_size(int64_t frames) noexcept nogil:
    return sizeof(Recorder) + frames * sizeof(FrameRow)


cdef inline void start_recording(Core* core, void* memory, int64_t frames) noexcept nogil:
    """`memory` must have `recorder_size` bytes."""
    cdef Recorder* recorder = <Recorder*>memory
    recorder[0] = Recorder(Listener(note_decision, note_feedback, -1), frames, 0)
    core.listener = &recorder.listener
    leave_plain_path(core)


cdef inline FrameRow* row_of(const Recorder* recorder, int64_t index) noexcept nogil:
    return <FrameRow*>(recorder + 1) + index % recorder.room


cdef inline FrameRow* add_row(Recorder* recorder) noexcept nogil:
    recorder.written += 1
    return row_of(recorder, recorder.written - 1)


cdef inline float learners_per(const Core* core, const FrameRow* row) noexcept nogil:
    cdef const Learner* learner = <const Learner*>core.learner
    cdef Outlook outlook = outlook_of(&learner.links[DIRECT], row.forecast_db)
    if not row.mode:
        return NAN
    return calibrated(learner, expected_per(learner.model, &outlook, row.mode, row.power_db))


cdef inline void note_decision(void* pointer, const Report* report, Choice choice) noexcept nogil:
    """Silence gets a row too, as the host may send anyway."""
    cdef const Core* core = <const Core*>pointer
    cdef const Learner* learner = <const Learner*>core.learner
    cdef Recorder* recorder = <Recorder*>core.listener
    recorder.listener.slot += 1
    if report.attempt == IDLE:
        return
    cdef FrameRow* row = add_row(recorder)
    row.frame = core.state.last_frame
    row.slot = recorder.listener.slot
    row.report_db = report.snr_db
    row.forecast_db = core.state.last_report_db
    row.mode = choice.segment.mode
    row.power_db = power_of(choice)
    row.expected_per = choice.segment.per
    row.chooser = TABLE
    row.sent = row.failed = 0
    if learner != NULL and core.state.closed:
        row.forecast_db = learner.links[DIRECT].channel.forecast_db
        row.expected_per = learners_per(core, row)
        row.chooser = FILTER
        if recall(learner, DIRECT, row.frame).chooser == BY_SAMPLER:
            row.chooser = BACKSTOP


cdef inline FrameRow* answered_row(const Core* core, const Feedback* feedback) noexcept nogil:
    """The latest row of the frame that the feedback is about, or NULL."""
    cdef const Recorder* recorder = <const Recorder*>core.listener
    cdef int64_t index, frame = feedback.frame
    cdef FrameRow* row
    if core.learner != NULL:
        frame = (<const Learner*>core.learner).answered_frame
        if frame == UNKNOWN:
            return NULL
    for index in range(min(recorder.written, recorder.room, <int64_t>HISTORY)):
        row = row_of(recorder, recorder.written - 1 - index)
        if frame != UNKNOWN:
            if row.frame == frame:
                return row
        elif feedback.slots_ago != UNKNOWN:
            if row.slot == recorder.listener.slot - feedback.slots_ago:
                return row
        elif row.mode or feedback.mode != UNKNOWN:
            return row
    return NULL


cdef inline void note_feedback(void* pointer, const Feedback* feedback) noexcept nogil:
    cdef const Core* core = <const Core*>pointer
    cdef FrameRow* row = answered_row(core, feedback)
    if row == NULL:
        return
    if states_action(feedback):
        row = with_hosts_action(core, row, feedback)
    if row.sent + feedback.sent <= INT32_MAX:
        row.sent += feedback.sent
        row.failed += feedback.failed


cdef inline FrameRow* with_hosts_action(
    const Core* core, FrameRow* row, const Feedback* feedback
) noexcept nogil:
    """A further try of a frame that has had an ACK gets a row of its own."""
    cdef FrameRow sent = row[0]
    sent.sent = sent.failed = 0
    if feedback.mode != UNKNOWN:
        sent.mode = feedback.mode
    if not isnan(feedback.power_db):
        sent.power_db = feedback.power_db
    elif not row.mode:
        sent.power_db = 0
    if sent.mode != row.mode or sent.power_db != row.power_db:
        sent.chooser = HOST
        sent.expected_per = NAN
        if core.learner != NULL and fabs(sent.forecast_db) < 1000:
            sent.expected_per = learners_per(core, &sent)
    if row.sent:
        row = add_row(<Recorder*>core.listener)
    row[0] = sent
    return row


# ---- CSV. It avoids printf, whose decimal mark would follow a C host's locale. ----

cdef inline size_t write_frames(const Recorder* recorder, void* data, size_t room) noexcept nogil:
    """Returns the size. The text is complete only if that is at most `room`."""
    cdef Writer writer = Writer(<unsigned char*>data, room, 0)
    cdef const FrameRow* row
    cdef int64_t index
    put_text(&writer, "slot,snr_db,report_db,forecast_db,mode,power_db,expected_per,")
    put_text(&writer, "sent,failed,chosen_by\n")
    for index in range(max(recorder.written - recorder.room, 0), recorder.written):
        row = row_of(recorder, index)
        if not row.mode:
            continue
        put_cell(&writer, max(row.slot, 0), 0)
        put_cell(&writer, row.forecast_db + row.power_db, 2)
        put_cell(&writer, row.report_db, 2)
        put_cell(&writer, row.forecast_db, 2)
        put_cell(&writer, row.mode, 0)
        put_cell(&writer, row.power_db, 2)
        put_cell(&writer, row.expected_per, 4)
        put_cell(&writer, row.sent if row.sent else NAN, 0)
        put_cell(&writer, row.failed if row.sent else NAN, 0)
        put_text(&writer, chooser_name(row.chooser))
        put_text(&writer, "\n")
    return writer.size


cdef inline const char* chooser_name(int chooser) noexcept nogil:
    if chooser == TABLE:
        return "table"
    if chooser == FILTER:
        return "filter"
    if chooser == BACKSTOP:
        return "backstop"
    return "host"


cdef inline void put_text(Writer* writer, const char* text) noexcept nogil:
    while text[0]:
        put(writer, text[0], 1)
        text += 1


cdef inline void put_cell(Writer* writer, double value, int decimals) noexcept nogil:
    """Writes a number and its comma. NaN or a huge number leaves the cell empty."""
    cdef int64_t unit = 1, place = 1, units
    for _ in range(decimals):
        unit *= 10
    if fabs(value) < 1e14:
        units = <int64_t>(fabs(value) * unit + 0.5)
        if value < 0 and units:
            put_text(writer, "-")
        while place < unit or place <= units // 10:
            place *= 10
        while place:
            put(writer, c"0" + units // place % 10, 1)
            if place == unit and decimals:
                put_text(writer, ".")
            place //= 10
    put_text(writer, ",")
