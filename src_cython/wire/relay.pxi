# What a relay keeps of the source's frames, and puts in its own.

from libc.stdint cimport int64_t

from arq.queue cimport Undo, pop
from arq.relay cimport RelayState, choose_action, start_frame, take_relay_ack
from carq_rt.arq._machines cimport RelayArq
from carq_rt.testbed.wire._codec cimport as_object, count_packets, header, intact_flags, write
from wire.frame_log cimport frame_at
from wire.layout cimport FRAME, HEARD, SOURCE_NODE, AckBody, CsiBody, Parsed


cdef class CompiledRelay(CompiledTransmitter):
    cdef RelayState* state
    cdef int64_t sent_slot_before

    cdef attach(self, arq):
        self.state = &(<RelayArq?>arq).state
        self.queue, self.undo = &self.state.queue, &self.state.undo

    cdef dispatch(self, Parsed* parsed, list replies):
        if parsed.head.kind != FRAME or parsed.head.node != SOURCE_NODE:
            CompiledTransmitter.dispatch(self, parsed, replies)
        elif count_packets(parsed, self.frame_packets, self.size) and self.store is not None:
            self.store.remember(as_object(parsed))
            if self.state.rules.coordinated:
                head = header(HEARD, self.node, self.table, parsed.head.slot, True)
                replies.append(write(head, &parsed.body, None, intact_flags(parsed, self.size), 0))

    cpdef tuple pop_frames(self, int64_t slot, double snr_db, double age):
        """Decide for a slot. Returns its frames, as lists of seqs, and the seqs that it drops."""
        cdef RelayState* state = self.state
        cdef list frames = []
        cdef int count
        state.undo = Undo(True, state.queue.head, state.queue.tail, 0, state.airtime, state.energy)
        self.sent_slot_before = state.sent_slot
        dropped = self.pop_seqs(choose_action(state, slot, snr_db, age))
        while count := start_frame(state):
            frames.append(self.pop_seqs(count))
        state.undo.head_after = state.queue.head
        return frames, dropped

    cdef list pop_seqs(self, size_t count):
        return [pop(self.queue) for _ in range(count)]

    cdef bytes transmit(self, CsiBody csi, list given_up):
        cdef tuple popped = CompiledRelay.pop_frames(self, self.clock, csi.snr_db, csi.age)
        cdef list repeats = []
        for frame in <list>popped[0]:
            repeats += frame
        self.frame.mode, self.frame.power_db = self.state.mode, self.state.power_db
        data = self.write_frame(repeats, popped[1], given_up, [])
        frame_at(&self.log, 0).at_deadline = self.state.at_deadline
        return data

    cdef void retract(self, bint aired) noexcept:
        self.state.sent_slot = self.sent_slot_before
        if not aired:
            self.state.airtime, self.state.energy = self.undo.airtime, self.undo.energy

    cdef void acknowledge(self, AckBody ack, int slots_ago, bint from_destination) noexcept:
        cdef bint at_deadline = frame_at(&self.log, slots_ago).at_deadline
        take_relay_ack(self.state, ack.sent, ack.failed, at_deadline, slots_ago)
