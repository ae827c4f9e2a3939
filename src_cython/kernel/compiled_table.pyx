"""Builds and owns the memory behind one Table."""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, NAN, ceil, floor

from kernel.loops cimport HOPELESS_PER
from kernel.memory cimport allocate
from kernel.table cimport Segment, SegmentPointer, find_cell, to_linear
from kernel.vector cimport CARQ_GRID_CELLS
from kernel.vector_layout cimport is_whole, lay_out

from carq_rt.errors import InputError


cdef enum:
    MAX_CELLS = 4096


@cython.auto_pickle(False)
cdef class CompiledTable:
    def __cinit__(self, tuple segments, scenario):
        cdef int modes = len(scenario.modes.modes)
        cdef Segment* built
        cdef int index
        cdef double per = 0
        # Plans validate themselves. This guards the memory against one that was tampered with.
        thresholds = [float(segment.from_db) for segment in segments]
        if (
            len(segments) > 0x7FFF
            or not all([-1e6 < value < 1e6 for value in thresholds])
            or thresholds != sorted(set(thresholds))
            or not all([0 <= segment.mode <= modes < 64 for segment in segments])
        ):
            raise InputError("the plan's table is damaged; load or make the plan again")
        self.table.count = len(segments) + 1
        self.table.segments = built = <Segment*>allocate(self.table.count, sizeof(Segment))
        answers = []
        for index, segment in enumerate((None, *segments)):
            built[index].until_db = thresholds[index] if index < len(segments) else NAN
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
            if segment is not None:
                built[index].mode = segment.mode
                built[index].sending = segment.mode != 0
            # Late feedback may find the node silent. It is then judged by the nearest segment.
            if built[index].sending or (index == 0 and segments):
                per = (segment or segments[0]).per or 0.0
            built[index].per = per
            built[index].steerable_per = per if per < HOPELESS_PER else 0
            answers.append(
                None if built[index].energy < 0 else (built[index].mode, built[index].max_power_db)
            )
        self.table.relay_only_db = -INFINITY
        for index in range(1, self.table.count - 1):
            if built[index].sending:
                if built[index].per < HOPELESS_PER:
                    break
                self.table.relay_only_db = built[index].until_db
        self.answers = tuple(answers)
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
