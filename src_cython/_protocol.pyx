"""A node's work between a report and its decision. The sockets are in carq_rt.net."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.time cimport monotonic
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.stdint cimport int8_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from steering cimport Choice, Core, choose, discount, power_of, steer
from table cimport clip, energy_in, to_linear

from carq_rt.controller._controller cimport Controller

import sys
from collections import deque

from carq_rt.errors import InputError
from carq_rt.plan.plan import Plan
from carq_rt.scenario.scenario import POWER_LIMIT_DB
from carq_rt.testbed.wire import messages
from carq_rt.testbed.wire.drops import Drops, log
from carq_rt.testbed.wire.messages import (
    OTHER_TABLE,
    RETRANSMITTERS,
    ROLES,
    MalformedError,
    MismatchError,
    OversizedError,
    UnknownError,
    fingerprint,
)

if sys.byteorder != "little":
    raise ImportError("carq-rt's nodes need a little-endian machine")

# Held in C variables, which spares a dictionary lookup at each use.
cdef object Hello = messages.Hello, Csi = messages.Csi, Frame = messages.Frame
cdef object Ack = messages.Ack, Nack = messages.Nack, Stop = messages.Stop
cdef int VERSION = messages.VERSION
cdef int SOURCE = messages.SOURCE, RELAY = messages.RELAY, RADIO = messages.RADIO
cdef Py_ssize_t MAX_MESSAGE_BYTES = messages.MAX_MESSAGE_BYTES
cdef uint64_t MAX_COUNT = messages.MAX_COUNT

# After a process has slept, each Python call costs microseconds. So the state machines of the slot
# loop are compiled in here too, and a report becomes a frame without one.
include "arq_common.pxi"
include "arq_source.pxi"
include "arq_relay.pxi"
include "arq_destination.pxi"
include "wire_packets.pxi"
include "wire_layout.pxi"
include "wire_reading.pxi"
include "wire_writing.pxi"
include "node_station.pxi"
include "node_transmitter.pxi"
include "node_roles.pxi"
include "node_pump.pxi"
