"""Cooperative ARQ, packet by packet. One module, so that the slot loop inlines all of it."""

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint64_t
from libc.string cimport memset

from steering cimport Choice, Core, choose, discount, power_of, steer
from table cimport clip, energy_in, to_linear

from carq_rt.controller._controller cimport Controller

from carq_rt.scenario.scenario import LINKS
from carq_rt.emulator.curves import error_curves

include "air.pxi"
include "arq_common.pxi"
include "arq_source.pxi"
include "arq_relay.pxi"
include "arq_destination.pxi"
include "slot_loop.pxi"
