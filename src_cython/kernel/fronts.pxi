# Fast paths for the usual calls of `decide` and `feedback`, which skip Cython's parsing of
# arguments. See method_fronts.pxd.

cdef extern from "Python.h":
    long PyLong_AsLongAndOverflow(PyObject* number, int* overflow)


cdef object decide_front(object self, PyObject** arguments, Py_ssize_t count, PyObject* names):
    if not likely(count == 1 and names == NULL and type(<object>arguments[0]) is float):
        return parsing_decide(self, arguments, count, names)
    cdef Core* core = <Core*>(<Controller>self)._core
    cdef double snr_db = PyFloat_AS_DOUBLE(<object>arguments[0])
    if likely(core.state.decisions_left < 0):
        return answer_of(choose_plainly(core, snr_db))
    return answer_of(choose_slowly(core, snr_db))


cdef object feedback_front(object self, PyObject** arguments, Py_ssize_t count, PyObject* names):
    cdef Feedback feedback
    if count == 2 and names == NULL:
        feedback = plain_feedback(plain_count(arguments[0]), plain_count(arguments[1]))
        if give_feedback(<Core*>(<Controller>self)._core, &feedback):
            return None
    return parsing_feedback(self, arguments, count, names)


cdef inline long plain_count(PyObject* count) noexcept:
    """Anything but an int that fits gives -1, which sends the call to the full parser."""
    cdef int overflow
    return PyLong_AsLongAndOverflow(count, &overflow) if type(<object>count) is int else -1


cdef Method parsing_decide = <Method>put_in_front(Controller, "decide", <void*>decide_front)
cdef Method parsing_feedback = <Method>put_in_front(Controller, "feedback", <void*>feedback_front)
