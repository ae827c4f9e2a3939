# Chase combining at the destination, which adds the linear SNRs of a packet's copies.
#
# Copies in different modes cannot be added symbol by symbol. Each counts as its share of the SNR
# that its own mode needs, so a fast copy gains no extra value when a robust one follows it.

from libc.math cimport log10
from libc.stdint cimport uint64_t

from emulator.packet_errors cimport REACH_DB, Errors, error_rate, nth, uniform
from kernel.table cimport to_linear


cdef enum:
    # Packets whose copies D can keep. A later packet takes the place of one this many before it.
    SOFT_BUFFER = 1 << 18


# What D has kept of a packet: the sum, over its failed copies, of SNR / needed SNR.
cdef struct Copies:
    uint64_t seq
    double share


cdef struct Combiner:
    # NULL if D does not combine.
    Copies* kept
    # By mode: the linear SNR at which half of its packets fail.
    double needed[64]


# One copy of a packet, as it reaches D.
cdef struct Copy:
    int link
    uint64_t slot
    int position
    int mode
    double snr_db
    uint64_t seq


cdef inline void keep_first(Combiner* combiner, Copy copy) noexcept nogil:
    combiner.kept[copy.seq % SOFT_BUFFER] = Copies(copy.seq, share_of(combiner, copy))


cdef inline double combined_error_rate(
    const Combiner* combiner, const Errors* errors, Copy copy
) noexcept nogil:
    """A copy that interference destroyed adds nothing, and earlier copies cannot save it."""
    cdef double snr_db = copy.snr_db
    if snr_db > -REACH_DB:
        snr_db = 10 * log10(
            (share_so_far(combiner, copy.seq) + share_of(combiner, copy))
            * combiner.needed[copy.mode]
        )
    return error_rate(errors, copy.mode, snr_db)


cdef inline bint is_rescued(Combiner* combiner, const Errors* errors, Copy copy) noexcept nogil:
    """For a repeat that would fail alone: whether its earlier copies save it. If not, it is kept.

    It has its own random draw, so that combining changes no other packet's outcome.
    """
    cdef double draw = uniform(nth(nth(~errors.keys[copy.link], copy.slot), copy.position))
    cdef double alone = error_rate(errors, copy.mode, copy.snr_db)
    if draw * alone >= combined_error_rate(combiner, errors, copy):
        return True
    combiner.kept[copy.seq % SOFT_BUFFER] = Copies(
        copy.seq, share_so_far(combiner, copy.seq) + share_of(combiner, copy)
    )
    return False


cdef inline double share_of(const Combiner* combiner, Copy copy) noexcept nogil:
    return to_linear(copy.snr_db) / combiner.needed[copy.mode]


cdef inline double share_so_far(const Combiner* combiner, uint64_t seq) noexcept nogil:
    cdef const Copies* copies = &combiner.kept[seq % SOFT_BUFFER]
    return copies.share if copies.seq == seq else 0
