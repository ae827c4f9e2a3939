"""The loader for Python: owns the memory that a controller runs in."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.stdint cimport uint8_t

from kernel.core cimport TABLES
from kernel.memory cimport allocate
from kernel.table cimport Segment
from learner.attachment cimport attach
from learner.state cimport Learner, Model
from loader.blocks cimport Reader, open_container
from loader.controller cimport controller_size, learns, load_controller
from loader.modes cimport blur_curves, curves_size
from loader.sections cimport ModeBlocks, Sections, find_sections, take_modes
from loader.tables cimport CACHE_LINE

from functools import lru_cache

from carq_rt.controller.binary_plan import binary_plan, mode_blocks
from carq_rt.errors import InputError


@lru_cache(maxsize=8)
def blurred_curves(bytes blocks):
    """Controllers of one mode table share these, as they are slow to make and never change."""
    cdef Reader reader = Reader(<const uint8_t*>blocks, len(blocks), NULL)
    cdef ModeBlocks modes
    take_modes(&reader, &modes)
    cdef bytearray curves = bytearray(curves_size(&modes))
    blur_curves(&modes, <float*><char*>curves)
    check(&reader)
    return bytes(curves)


cdef int check(const Reader* reader) except -1:
    if reader.fault != NULL:
        raise InputError(reader.fault.decode())
    return 0


cdef int prepare_answers(list answers, const Segment* first, int count) except -1:
    cdef Segment* segment
    cdef int index
    for index in range(count):
        segment = <Segment*>first + index
        if segment.answer == NULL:
            answers.append(answer := (segment.mode, segment.max_power_db))
            segment.answer = <void*>answer
    return 0


@cython.auto_pickle(False)
cdef class LoadedNode:
    """LoadedNode(plan, node), where `node` is 0 for the source, or 1 + a relay's index."""

    def __cinit__(self, plan, int node):
        cdef bytes data = binary_plan(plan)
        cdef Reader reader = open_container(<const uint8_t*>data, len(data))
        cdef Sections sections
        cdef const Model* model
        cdef int table
        find_sections(&sections, &reader, node)
        check(&reader)
        self.curves = blurred_curves(mode_blocks(plan.scenario.modes)) if learns(&sections) else b""
        self.memory = <char*>allocate(1, controller_size(&sections) + CACHE_LINE)
        cdef char* start = self.memory + CACHE_LINE - <size_t>self.memory % CACHE_LINE
        load_controller(&self.core, &sections, start, <const float*><const char*>self.curves)
        check(&reader)
        self.answers = []
        for table in range(TABLES):
            if self.core.tables[table] != NULL:
                prepare_answers(
                    self.answers,
                    self.core.tables[table].segments,
                    self.core.tables[table].count + 1,
                )
        if self.core.learner != NULL:
            model = (<Learner*>self.core.learner).model
            prepare_answers(self.answers, model.actions, 1 + model.modes * model.powers)

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef LinkLearner learner(self):
        if self.core.learner == NULL:
            return None
        cdef LinkLearner view = LinkLearner()
        view.learner, view.owner = self.core.learner, self
        return view

    cdef void attach_to(self, Core* core) noexcept:
        attach(core, <Learner*>self.core.learner)
