from carq_rt.controller._compiled_table cimport CompiledTable


cdef object decide_array(CompiledTable table, double offset_db, snr_db, out)
