# The packets that a transmitter may have to send again.
#
# Every NACK lists all that D waits for, so the queue is rebuilt from the newest one alone. That one
# rule handles lost, late and repeated NACKs, frames that never arrive, and a restart at either end.

cdef enum:
    RECENT_FRAMES = 64
    NEVER = -1


cdef class Failed:
    cdef bytes packet
    # Its place in the queue, with its tries and the clock at the last of them.
    cdef Packet entry
    # When it was sent in a frame that no NACK has covered yet, or NEVER.
    cdef int64_t sent_clock


cdef class Repeater(Station):
    # Whether the plan lets this node repeat.
    cdef readonly bint repeats
    # Both belong to the role's state machine.
    cdef Queue* queue
    cdef int transmissions
    # Source frames, as we sent or heard them, that no NACK has covered yet. The newest is first.
    cdef list recent
    # The newest NACK with its slot and its lists, and by number the packets that it leaves to us.
    cdef NackBody nack
    cdef int64_t nack_slot
    cdef bytes nack_lists
    cdef dict failed

    def __cinit__(self):
        self.recent, self.nack_lists, self.failed = [], b"", {}

    cdef remember(self, const Parsed* parsed):
        cdef list recent = self.recent
        # The source uses numbers again when it takes a frame back.
        while recent and recent[0].first_seq + recent[0].fresh > parsed.body.frame.first_seq:
            del recent[0]
        recent.insert(0, as_object(parsed))
        if len(recent) > RECENT_FRAMES:
            recent.pop()

    cdef bytes send_again(self, list seqs):
        """The bytes of packets that have just left the queue."""
        for seq in seqs:
            (<Failed?>self.failed[seq]).sent_clock = self.clock
        return b"".join([(<Failed>self.failed[seq]).packet for seq in seqs])

    cdef unsend(self, int64_t clock):
        """The frame that was decided at `clock` never reached D."""
        cdef Failed failed
        for failed in self.failed.values():
            if failed.sent_clock == clock:
                failed.sent_clock = NEVER

    cdef list rebuild_queue(self, int64_t covered):
        """Queue what the NACK leaves to us. Returns the requested packets that we cannot resend.

        The NACK does not cover the repeats that were sent after the clock `covered`.
        """
        cdef Failed failed
        cdef dict before = self.failed
        cdef list given_up = []
        cdef const uint8_t* lists = self.nack_lists
        cdef size_t at, count = self.nack.awaited
        cdef bint has_holders = <size_t>len(self.nack_lists) > 8 * count
        cdef uint64_t number
        self.failed, self.queue.tail = {}, self.queue.head
        for at in range(count):
            memcpy(&number, lists + 8 * at, 8)
            if has_holders and lists[8 * count + at] != self.node:
                continue
            if (seq := <object>number) in self.failed:
                continue
            failed = before.get(seq) or self.first_try(seq)
            if failed is not None and (
                failed.sent_clock > covered
                or self.enqueue(failed, lists[9 * count + at] if has_holders else 0)
            ):
                self.failed[seq] = failed
            else:
                given_up.append(seq)
        self.recent = [
            frame
            for frame in self.recent
            if frame.first_seq >= self.nack.next_seq
            and (frame.fresh or frame.slot >= self.nack_slot)
        ]
        return given_up

    cdef Failed first_try(self, seq):
        """A packet from the recent frames, or None if we have no intact copy."""
        cdef Failed failed = Failed.__new__(Failed)
        cdef Py_ssize_t position
        for frame in self.recent:
            if 0 <= seq - frame.first_seq < frame.fresh:
                position = len(frame.repeats) + seq - frame.first_seq
            elif seq in frame.repeats:
                position = frame.repeats.index(seq)
            else:
                continue
            failed.packet = frame.packets[position * self.size:(position + 1) * self.size]
            if is_intact(seq, failed.packet, self.size):
                failed.entry, failed.sent_clock = Packet(seq, 0, self.clock, 1, SOURCE, 0), NEVER
                return failed
        return None

    cdef bint enqueue(self, Failed failed, int tries) except -1:
        """False if it has no try left, or no room. Only D knows the `tries` of all senders."""
        if failed.sent_clock != NEVER:
            failed.entry.tries += 1
            failed.entry.stamp, failed.sent_clock = failed.sent_clock, NEVER
        failed.entry.tries = tries or failed.entry.tries
        if failed.entry.tries >= self.transmissions:
            return False
        if not insert(self.queue, failed.entry):
            self.drops.count("overflow")
            return False
        return True
