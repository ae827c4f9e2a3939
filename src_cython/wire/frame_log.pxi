# A transmitter's recent frames, and what happened to each.
#
# A frame that the destination did not get was either never sent, which says nothing about its mode,
# or sent and not heard, which is a failure. A radio that knows says so in an ACK. Otherwise one
# such frame is treated as a lost message, and a run of them in one mode as failures.

cdef enum:
    LOGGED_FRAMES = 256
    # With a fifth of all control messages lost, such a run occurs at random in 1 frame of 600.
    UNHEARD_RUN = 4
    # An ACK is overdue this many decisions after the slowest one so far would have come.
    ACK_MARGIN = 8


cdef enum Fate:
    OPEN
    ACKNOWLEDGED
    NOT_SENT
    UNHEARD


cdef struct LoggedFrame:
    int64_t slot
    int mode
    int packets
    bint at_deadline
    Fate fate


cdef struct FrameLog:
    LoggedFrame frames[LOGGED_FRAMES]
    int64_t decisions
    int slowest_ack
    # By mode: frames in a row that got no ACK.
    int unanswered[MAX_MODES]


cdef inline LoggedFrame* frame_at(FrameLog* log, int ago) noexcept nogil:
    """The frame decided `ago` decisions before the latest."""
    return &log.frames[(log.decisions - 1 - ago) & (LOGGED_FRAMES - 1)]


cdef inline int find_frame(FrameLog* log, int64_t slot) noexcept nogil:
    """How many decisions ago that of `slot` was, or -1."""
    cdef int ago
    for ago in range(min(log.decisions, <int64_t>LOGGED_FRAMES)):
        if frame_at(log, ago).slot == slot:
            return ago
    return -1


cdef inline void note_ack(FrameLog* log, int ago, int sent) noexcept nogil:
    """An ACK for more packets than its frame held answers the frames before it too."""
    cdef LoggedFrame* frame
    while sent > 0 and ago < min(log.decisions, <int64_t>LOGGED_FRAMES):
        frame = frame_at(log, ago)
        frame.fate, log.unanswered[frame.mode] = ACKNOWLEDGED, 0
        log.slowest_ack = min(max(log.slowest_ack, ago), LOGGED_FRAMES - 1 - ACK_MARGIN)
        sent -= frame.packets
        ago += 1
