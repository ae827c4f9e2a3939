"""The channel between the emulated radios: SNR reports, and packet errors in each frame."""

import math
import random
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from msgspec.structs import replace

from carq_rt.emulator._air import Air
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.scenario.scenario import LinkName, Scenario
from carq_rt.testbed.radio.faults import Faults
from carq_rt.testbed.wire.link import packet_bytes
from carq_rt.testbed.wire.messages import RELAYS, SOURCE, Csi, Frame


class Emulator:
    """Plays `channel` in slot order, and counts the packets, airtime and energy sent over it."""

    def __init__(
        self, scenario: Scenario, seed: int, channel: Iterator[ChannelBlock], faults: Faults
    ) -> None:
        self.modes, self.relays = scenario.modes, scenario.relays
        self.size = packet_bytes(scenario)
        self.offered = self.unheard = 0
        self.relay_airtime = self.energy = 0.0
        self.faults, self.seed = faults, seed
        self._misses = random.Random(f"{seed} misses")
        self._air = Air(scenario.modes, seed, scenario.combining == "chase")
        self._channel, self._thread = channel, ThreadPoolExecutor(1)
        # The newest two blocks by number, and the S-R SNRs of the source's last frame.
        self._blocks: dict[int, Future[ChannelBlock]] = {}
        self._next_block = 0
        # The block last used, and its number. Asking a Future for it again would take a lock.
        self._block_number = -1
        self._block: ChannelBlock
        self._sr_db = self._at(0)[0].sr_db[:, 0]

    def report(self, node: int, slot: int, with_sr: bool = False) -> Csi:
        """`with_sr` adds a relay's S-R report for the following slot, the source's next one."""
        block, index = self._at(slot)
        if node == SOURCE:
            return Csi(node, 0, slot, block.sd_report_db.item(index))
        relay = RELAYS.index(node)
        csi = Csi(node, 0, slot, block.rd_report_db.item(relay, index))
        if with_sr:
            block, index = self._at(slot + 1)
            csi.sr_snr_db = block.sr_report_db.item(relay, index)
        return csi

    def carry(self, frame: Frame) -> Frame | None:
        """`frame` as the destination hears it, or None if it does not detect it."""
        heard = frame
        if frame.mode:
            block, index = self._at(frame.slot)
            power = 10 ** (frame.power_db / 10)
            if frame.node == SOURCE:
                self.energy += power
                self._sr_db = block.sr_db[:, index]
                heard = self._damage(frame, "sd", 0, block.sd_db.item(index))
            else:
                symbols = self.modes.packet_bits / self.modes.modes[frame.mode - 1].rate
                airtime = len(frame.repeats) * symbols / self.modes.slot_symbols
                self.relay_airtime += airtime
                self.energy += airtime * power
                relay = RELAYS.index(frame.node)
                heard = self._damage(frame, "rd", relay, block.rd_db.item(relay, index))
            if self.faults.misses(frame.mode, self._misses):
                self.unheard += 1
                return None
        if frame.node == SOURCE:
            self.offered = frame.first_seq + frame.fresh
        return heard

    def overhear(self, frame: Frame, node: int) -> Frame:
        """The source's last frame as a relay hears it."""
        relay = RELAYS.index(node)
        snr_db = self._sr_db.item(relay)
        return frame if snr_db == math.inf else self._damage(frame, "sr", relay, snr_db)

    def _damage(self, frame: Frame, link: LinkName, relay: int, snr_db: float) -> Frame:
        count = len(frame.repeats) + frame.fresh
        snr_db += frame.power_db
        failed = self._air.failures(
            link, frame.slot, frame.mode, snr_db, count, relay, frame.repeats, frame.first_seq
        )
        if not failed:
            return frame
        packets = bytearray(frame.packets)
        for position in failed:
            # Receivers detect errors by the CRC alone, which catches any single wrong byte.
            packets[position * self.size + (frame.slot + position) % self.size] ^= 0x5A
        return replace(frame, packets=bytes(packets))

    def _at(self, slot: int) -> tuple[ChannelBlock, int]:
        # Generating a block takes longer than a slot, so it starts half a block ahead.
        while self._next_block * BLOCK_SLOTS <= slot + BLOCK_SLOTS // 2:
            self._blocks[self._next_block] = self._thread.submit(self._channel.__next__)
            self._blocks.pop(self._next_block - 2, None)
            self._next_block += 1
        number, index = divmod(slot, BLOCK_SLOTS)
        if number != self._block_number:
            self._block_number, self._block = number, self._blocks[number].result()
        return self._block, index
