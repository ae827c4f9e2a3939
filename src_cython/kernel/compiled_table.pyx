"""One table on its own, laid out for `decide_many`."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.stdint cimport uint8_t

from kernel.memory cimport allocate
from kernel.vector_layout cimport lay_out
from loader.blocks cimport Block, Reader, take_block
from loader.sections cimport MAX_TABLE_ROWS
from loader.tables cimport Limits, load_table, table_size

from carq_rt.controller.binary_plan import table_block
from carq_rt.errors import InputError


@cython.auto_pickle(False)
cdef class CompiledTable:
    """CompiledTable(segments, scenario, may_be_silent)"""

    def __cinit__(self, tuple segments, scenario, bint may_be_silent):
        cdef bytes data = table_block(segments, scenario, may_be_silent)
        cdef Reader reader = Reader(<const uint8_t*>data, len(data), NULL)
        cdef Block rows = take_block(&reader, 1, MAX_TABLE_ROWS)
        cdef Limits limits = Limits(
            len(scenario.modes.modes), scenario.min_power_db, scenario.max_power_db
        )
        cdef char* memory
        if reader.fault == NULL:
            self.memory = memory = <char*>allocate(1, table_size(rows))
            load_table(&self.table, rows, limits, &memory)
        if reader.fault != NULL:
            raise InputError(reader.fault.decode())
        lay_out(&self.vector, &self.table, limits.min_power_db, limits.max_power_db)

    def __dealloc__(self):
        PyMem_Free(self.memory)
        PyMem_Free(self.vector.cell_split_db)
        PyMem_Free(self.vector.cell_value_db)
        PyMem_Free(self.vector.cell_mode)
