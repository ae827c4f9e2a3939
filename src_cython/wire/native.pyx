# cython: auto_pickle=False, optimize.unpack_method_calls=False
"""The native wire's messages, and the stations that answer them: source, relay and destination.

They are one module, so that the compiler can inline all from a message's bytes to its answer.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.stdint cimport INT64_MAX, UINT32_MAX, int8_t, int32_t, int64_t
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from arq.destination cimport DestinationState, assign, count_relay_frame, drop_overdue, expire, find
from arq.destination cimport relays_with_room, skip_to, take_frame, take_rd_reports, take_repeat
from arq.destination cimport write_off
from arq.framing cimport MAX_MODES, MAX_PACKETS, MAX_RELAYS, NOBODY, SOURCE, Totals
from arq.queue cimport Packet, Queue, insert, length, peek, pop
from arq.relay cimport RelayState, choose_action, start_frame, take_relay_ack
from arq.selection cimport best_sr_report
from arq.source cimport SourceState, fill_frame, take_ack
from carq_rt.arq._machines cimport DestinationArq, RelayArq, SourceArq
from emulator.traffic cimport Arrivals, arrived_by, born_in, start_arrivals
from kernel.core cimport UNKNOWN, Feedback, Report, feedback_of_slot
from kernel.table cimport clip, to_linear

from carq_rt.controller._controller import Controller
from carq_rt.errors import InputError
from carq_rt.plan.plan import policy_of, protocol_of
from carq_rt.scenario.scenario import POWER_LIMIT_DB
from carq_rt.testbed.wire import link, messages
from carq_rt.testbed.wire.drops import ABSURD_SNR, BadMessageError, Drops, log, other_version

include "layout.pxi"
include "codec.pxi"
include "packets.pxi"
include "station.pxi"
include "repeats.pxi"
include "frame_log.pxi"
include "transmitter.pxi"
include "source.pxi"
include "relay.pxi"
include "destination.pxi"
