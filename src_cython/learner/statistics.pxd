# For each mode: how many frames have been answered, and their measured and expected PER.
# The learner does not use these. They show people what it sees.
#
# A belief always keeps some uncertainty, so it expects too many failures of safe frames. The PER
# that a host is told is therefore scaled by how such expectations have come true on this link.

from libc.math cimport NAN
from libc.stdint cimport UINT32_MAX, int32_t, uint32_t
from libc.string cimport memcpy

from learner.state cimport EXPECTED_PER, FRAMES_ANSWERED, MEASURED_PER, OCTAVES, TINY
from learner.state cimport Calibration, Learner, mode_row


cdef enum:
    # The two PERs are means over about this many of the mode's latest frames.
    MEMORY_FRAMES = 1000
    # The scale starts as if so many failures had been expected and seen.
    PRIOR_FAILURES = 2


cdef struct ModeCounts:
    long long frames
    # NaN for a mode with no frames.
    double measured_per
    double expected_per


cdef inline uint32_t frames_answered(const Learner* learner, int mode) noexcept nogil:
    """The row holds integers, as a float would stop counting at 17 million."""
    cdef uint32_t frames
    memcpy(&frames, mode_row(learner, FRAMES_ANSWERED) + mode, sizeof(frames))
    return frames


cdef inline void set_frames_answered(Learner* learner, int mode, uint32_t frames) noexcept nogil:
    memcpy(mode_row(learner, FRAMES_ANSWERED) + mode, &frames, sizeof(frames))


cdef inline int octave_of(float per) noexcept nogil:
    """From 0 for a PER of 1/4 or more, to OCTAVES - 1 for one under 1/128."""
    cdef int32_t bits
    memcpy(&bits, &per, sizeof(bits))
    return min(max(125 - (bits >> 23), 0), OCTAVES - 1)


cdef inline float calibrated(const Learner* learner, float per) noexcept nogil:
    cdef const Calibration* sums = &learner.calibration
    cdef int octave = octave_of(per)
    if not octave:
        return per
    per *= (sums.failed[octave] + PRIOR_FAILURES) / (sums.expected[octave] + PRIOR_FAILURES)
    return min(per, <float>1)


cdef inline void count_frame(
    Learner* learner, int mode, float failed_share, float expected_per
) noexcept nogil:
    cdef uint32_t frames = frames_answered(learner, mode)
    frames += frames < UINT32_MAX
    set_frames_answered(learner, mode, frames)
    cdef float gain = <float>1 / min(frames, <uint32_t>MEMORY_FRAMES)
    cdef float* mean = mode_row(learner, MEASURED_PER) + mode
    mean[0] += gain * (failed_share - mean[0]) + TINY
    mean = mode_row(learner, EXPECTED_PER) + mode
    mean[0] += gain * (expected_per - mean[0])
    cdef Calibration* sums = &learner.calibration
    cdef int octave = octave_of(expected_per)
    cdef float fading = 1.0 / (4 * MEMORY_FRAMES)
    sums.expected[octave] += expected_per - fading * sums.expected[octave]
    sums.failed[octave] += failed_share - fading * sums.failed[octave] + TINY


cdef inline ModeCounts counts_of(const Learner* learner, int mode) noexcept nogil:
    """`learner` may be NULL, and `mode` any number."""
    if learner == NULL or not 0 < mode <= learner.model.modes or not frames_answered(learner, mode):
        return ModeCounts(0, NAN, NAN)
    cdef double measured = mode_row(learner, MEASURED_PER)[mode]
    return ModeCounts(
        frames_answered(learner, mode),
        # TINY alone is no failure.
        measured * (measured > 2 * MEMORY_FRAMES * TINY),
        mode_row(learner, EXPECTED_PER)[mode],
    )
