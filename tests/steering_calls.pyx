# cython: language_level=3
"""Repeats a call of steering.py through the `_nogil` methods."""

from carq_rt cimport Controller, Decision, Expectation, ModeRow


def answer(Controller link not None, str call, *numbers):
    cdef double[8] a
    cdef int[8] modes
    cdef int at, result
    cdef bint same_slot = call == "same_slot"
    cdef long long frame
    cdef Decision choice
    cdef Expectation ahead
    cdef ModeRow row
    for at, number in enumerate(numbers):
        a[at] = number
    if call == "preview":
        with nogil:
            ahead = link.preview_nogil(a[0], a[1], <int>a[2], a[3], <long>a[4])
        return ahead.mode, ahead.power_db, ahead.per, ahead.goodput
    if call == "feedback":
        with nogil:
            result = link.feedback_frame_nogil(
                <long>a[0], <long>a[1], -1, <long long>a[2], <int>a[3], a[4]
            )
        return (result,)
    if call == "limit":
        for at, number in enumerate(numbers[2:]):
            modes[at] = number
        with nogil:
            result = link.limit_nogil(NULL if a[1] < 0 else &modes[0], <int>a[1], a[0])
        return result, result != 0
    if call == "statistics":
        with nogil:
            row = link.mode_statistics_nogil(<int>a[0])
        return row.frames, row.measured_per, row.expected_per
    with nogil:
        if same_slot:
            choice = link.decide_same_slot_nogil(a[0], a[1], <int>a[2], a[3])
        else:
            choice = link.decide_full_nogil(a[0], a[1], <int>a[2], a[3])
        frame = link.last_frame_nogil()
    return choice.mode, choice.power_db, frame
