# The functions of carq.h.
#
# This is never imported. build.py compiles it with the module's initialiser left out, so nothing
# here or in what it cimports may use a Python object or a module-level variable.

from libc.math cimport NAN
from libc.stdlib cimport free, malloc

from kernel.calls cimport choose_for, give_feedback, known_attempt
from kernel.core cimport IDLE, UNKNOWN, Choice, Core, Feedback, Report
from kernel.core cimport choose_plainly, power_of
from kernel.effective_snr cimport effective_snr_of
from kernel.explanation cimport Explanation, explanation_of
from kernel.table cimport likely
from library.header cimport carq_cause, carq_choice, carq_controller, carq_outcome, carq_status
from library.opening cimport Handle, handle_size, load_handle, read_file, reader_for
from loader.blocks cimport Reader
from loader.sections cimport Sections, find_sections


cdef inline void tell(const char** error, const char* fault) noexcept nogil:
    if error != NULL:
        error[0] = fault


cdef public carq_controller* carq_open(const char* path, const char* role) noexcept nogil:
    return carq_open_file(path, role, 0, NULL)


cdef public carq_controller* carq_open_file(
    const char* path, const char* role, int index, const char** error
) noexcept nogil:
    cdef void* plan = NULL
    cdef void* memory = NULL
    cdef carq_controller* controller = NULL
    cdef size_t plan_size = 0, size = 0
    cdef const char* fault = read_file(path, &plan, &plan_size)
    if fault == NULL:
        size = carq_memory_size(plan, plan_size, role, index, &fault)
    if fault == NULL:
        memory, fault = malloc(size), "out of memory"
    if memory != NULL:
        controller = carq_open_memory(memory, size, plan, plan_size, role, index, &fault)
    if controller == NULL:
        free(memory)
    else:
        (<Handle*>controller).allocation = memory
    free(plan)
    tell(error, fault)
    return controller


cdef public size_t carq_memory_size(
    const void* plan, size_t plan_size, const char* role, int index, const char** error
) noexcept nogil:
    cdef int node = 0
    cdef Reader reader = reader_for(plan, plan_size, role, index, &node)
    cdef Sections sections
    cdef size_t size = handle_size(&sections) if find_sections(&sections, &reader, node) else 0
    tell(error, reader.fault)
    return size if reader.fault == NULL else 0


cdef public carq_controller* carq_open_memory(
    void* memory,
    size_t memory_size,
    const void* plan,
    size_t plan_size,
    const char* role,
    int index,
    const char** error,
) noexcept nogil:
    cdef int node = 0
    cdef Reader reader = reader_for(plan, plan_size, role, index, &node)
    cdef Sections sections
    cdef Handle* handle = NULL
    cdef size_t size = handle_size(&sections) if find_sections(&sections, &reader, node) else 0
    if reader.fault == NULL and (memory == NULL or memory_size < size):
        reader.fault = "the memory is too small; carq_memory_size says how much is needed"
    if reader.fault == NULL:
        handle = load_handle(&sections, <char*>memory)
    tell(error, reader.fault)
    return <carq_controller*>handle


cdef public void carq_close(carq_controller* controller) noexcept nogil:
    if controller != NULL and (<Handle*>controller).allocation != NULL:
        free((<Handle*>controller).allocation)


cdef public int carq_mode_count(const carq_controller* controller) noexcept nogil:
    return (<const Handle*>controller).modes


cdef public const char* carq_mode_name(const carq_controller* controller, int mode) noexcept nogil:
    cdef const Handle* handle = <const Handle*>controller
    return handle.names[mode] if 0 < mode <= handle.modes else NULL


cdef public double carq_mode_rate(const carq_controller* controller, int mode) noexcept nogil:
    cdef const Handle* handle = <const Handle*>controller
    return handle.rates[mode] if 0 < mode <= handle.modes else 0


cdef inline carq_choice choice_of(Choice choice) noexcept nogil:
    return carq_choice(choice.segment.mode, power_of(choice))


cdef public carq_choice carq_decide(carq_controller* controller, double snr_db) noexcept nogil:
    cdef Core* core = &(<Handle*>controller).core
    if likely(core.state.decisions_left < 0):
        return choice_of(choose_plainly(core, snr_db))
    return carq_decide_full(controller, snr_db, 0, 0, NAN)


cdef public carq_choice carq_decide_full(
    carq_controller* controller, double snr_db, double age, int attempt, double sr_snr_db
) noexcept nogil:
    cdef Core* core = &(<Handle*>controller).core
    attempt = known_attempt(core, attempt)
    return choice_of(choose_for(core, Report(snr_db, age, sr_snr_db, attempt)))


cdef public void carq_idle(
    carq_controller* controller, double snr_db, double age, double sr_snr_db
) noexcept nogil:
    choose_for(&(<Handle*>controller).core, Report(snr_db, age, sr_snr_db, IDLE))


cdef public double carq_effective_snr_db(
    const double* snr_db, size_t count, int modulation_order
) noexcept nogil:
    return effective_snr_of(snr_db, count, modulation_order)


cdef public carq_outcome carq_default_outcome(long sent, long failed) noexcept nogil:
    return carq_outcome(sent, failed, UNKNOWN, UNKNOWN, UNKNOWN, 1, 0, 0)


cdef public int carq_feedback(carq_controller* controller, long sent, long failed) noexcept nogil:
    cdef Feedback feedback = Feedback(sent, failed, UNKNOWN, UNKNOWN, UNKNOWN, 0, 0)
    return 0 if give_feedback(&(<Handle*>controller).core, &feedback, 1) else -1


cdef public int carq_feedback_full(
    carq_controller* controller, const carq_outcome* outcome
) noexcept nogil:
    cdef Feedback feedback = Feedback(
        outcome.sent,
        outcome.failed,
        outcome.lost,
        outcome.relayed,
        outcome.slots_ago,
        outcome.relay_airtime,
        outcome.relay_energy,
    )
    return 0 if give_feedback(&(<Handle*>controller).core, &feedback, outcome.airtime) else -1


cdef public carq_status carq_explain(const carq_controller* controller) noexcept nogil:
    cdef Explanation found = explanation_of(&(<const Handle*>controller).core)
    return carq_status(
        found.from_db,
        found.until_db,
        found.offset_db,
        found.per,
        found.plr,
        found.mean_power,
        found.interference,
        found.receiver_loss_db,
        found.rung,
        <carq_cause>found.cause,
    )
