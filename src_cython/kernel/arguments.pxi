# From Python's arguments to the kernel's, for a Controller and a bank.

cdef inline int checked(str name, count, int least, int most) except -1:
    if type(count) is int and least <= count <= most:
        return count
    return require_integer(name, count, least, most)


cdef Limit limit_for(const Core* core, modes, double max_power_db) except *:
    """`modes` is None for all."""
    cdef Limit limit
    cdef uint64_t bits = all_modes(core.radio.modes) if modes is None else 0
    if not (modes is None or isinstance(modes, Iterable)):
        raise InputError(f"`modes` must be a list of mode numbers, not {modes!r}")
    for mode in () if modes is None else modes:
        bits |= <uint64_t>1 << checked("modes", mode, 1, core.radio.modes)
    cdef const char* fault = make_limit(&limit, core.radio, bits, max_power_db)
    if fault != NULL and bits:
        raise InputError(f"{fault.decode()}, {core.radio.power_db[0]:g} dB; got {max_power_db}")
    if fault != NULL:
        raise InputError(f"{fault.decode()}; to lift the limit, leave `modes` out")
    return limit


cdef object refusal(const char* fault, dict given):
    """The error for feedback that `feedback_fault` refuses."""
    listed = ", ".join([f"{name}={value}" for name, value in given.items() if value is not None])
    return InputError(f"feedback needs {fault.decode()}; got {listed}")
