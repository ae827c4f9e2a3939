"""Builds and owns the memory behind one Table."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, NAN, ceil, floor

from kernel.memory cimport allocate
from kernel.table cimport Segment, SegmentPointer, find_cell, to_linear
from kernel.vector cimport CARQ_GRID_CELLS
from kernel.vector_layout cimport is_whole, lay_out

from carq_rt.controller.starting_point import whole_table
from carq_rt.errors import InputError


cdef enum:
    MAX_CELLS = 4096


@cython.auto_pickle(False)
cdef class CompiledTable:
    """CompiledTable(segments, scenario, may_be_silent)"""

    def __cinit__(self, tuple segments, scenario, bint may_be_silent):
        cdef int modes = len(scenario.modes.modes)
        cdef Segment* built
        cdef int index
        cdef double per = segments[0].per or 0.0 if segments else 0.0
        rows = whole_table(segments, scenario, may_be_silent)
        # Plans validate themselves. This guards the memory against one that was tampered with.
        thresholds = [float(segment.from_db) for segment in rows[1:]]
        if (
            len(rows) > 0x7FFF
            or not all([-1e6 < value < 1e6 for value in thresholds])
            or thresholds != sorted(set(thresholds))
            or not all([0 <= segment.mode <= modes < 64 for segment in rows])
        ):
            raise InputError("the plan's table is damaged; load or make the plan again")
        self.table.count = len(rows)
        self.table.segments = built = <Segment*>allocate(len(rows) + 1, sizeof(Segment))
        self.table.idle = built + self.table.count
        self.answers = []
        for index, segment in enumerate((*rows, None)):
            built[index].until_db = thresholds[index] if index < len(thresholds) else NAN
            if segment is None or segment.mode == 0:
                built[index].min_power_db = built[index].max_power_db = -INFINITY
            elif segment.power_db is None:
                built[index].level_db = segment.level_db
                built[index].min_power_db = scenario.min_power_db
                built[index].max_power_db = scenario.max_power_db
                built[index].energy = -1
            else:
                built[index].min_power_db = built[index].max_power_db = segment.power_db
                built[index].energy = to_linear(segment.power_db)
            if segment is not None and segment.mode:
                built[index].mode, built[index].value = segment.mode, segment.value or 0.0
                per = segment.per or 0.0
            # Late feedback may find the node silent. It is then judged by the nearest segment.
            built[index].per = per
            self.answers.append(answer := (built[index].mode, built[index].max_power_db))
            built[index].answer = <void*>answer
        self.lay_grid(thresholds)
        lay_out(&self.vector, &self.table, scenario.min_power_db, scenario.max_power_db)

    cdef int lay_grid(self, list thresholds) except -1:
        cdef double low = thresholds[0] if thresholds else 0
        cdef double span = thresholds[len(thresholds) - 1] - low if thresholds else 0
        cdef double gap = min([b - a for a, b in zip(thresholds, thresholds[1:])], default=1)
        cdef double scale = 1
        cdef SegmentPointer* cells
        cdef int cell, home, previous = -1, below = 0
        # A power of two, so that scaling an SNR is exact. Thresholds on cell edges are quickest.
        for cell in (8, 4, 2, 1):
            if span * cell < CARQ_GRID_CELLS and all([is_whole(t * cell) for t in thresholds]):
                scale = cell
        while gap * scale < 1 and span * scale * 2 < MAX_CELLS - 4 and scale < 1024:
            scale *= 2
        self.table.cells_per_db = scale
        self.table.first_cell = floor(low * scale) - 1
        self.table.last_cell = ceil(span * scale) + 2
        self.table.cells = cells = <SegmentPointer*>allocate(
            <size_t>self.table.last_cell + 1, sizeof(SegmentPointer)
        )
        for threshold in thresholds:
            home = find_cell(&self.table, threshold)
            self.table.crowded |= home == previous
            for cell in range(previous + 1, home + 1):
                cells[cell] = self.table.segments + below
            previous = home
            below += 1
        for cell in range(previous + 1, <int>self.table.last_cell + 1):
            cells[cell] = self.table.segments + below
        return 0

    def __dealloc__(self):
        PyMem_Free(<void*>self.table.segments)
        PyMem_Free(<void*>self.table.cells)
        PyMem_Free(self.vector.cell_split_db)
        PyMem_Free(self.vector.cell_value_db)
        PyMem_Free(self.vector.cell_mode)
