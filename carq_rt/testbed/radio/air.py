"""The channel between the emulated radios: SNR reports, and packet errors in each frame."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from msgspec.structs import replace

from carq_rt.emulator._air import Air
from carq_rt.emulator.channel import ChannelBlock
from carq_rt.emulator.gaussian import BLOCK_SLOTS
from carq_rt.scenario.scenario import LinkName, Scenario
from carq_rt.testbed.wire._packets import packet_bytes
from carq_rt.testbed.wire.messages import RELAY, SOURCE, Csi, Frame


class Emulator:
    """Plays `channel` in slot order, and counts the packets, airtime and energy sent over it."""

    def __init__(self, scenario: Scenario, seed: int, channel: Iterator[ChannelBlock]) -> None:
        self.modes = scenario.modes
        self.size = packet_bytes(scenario)
        self.offered = 0
        self.relay_airtime = self.energy = 0.0
        self._air = Air(scenario.modes, seed)
        self._channel = channel
        self._blocks = {0: next(channel)}
        self._newest = 0
        # Generating a block takes longer than a slot, so the next is made while this one plays.
        self._thread = ThreadPoolExecutor(1)
        self._next_block: Future[ChannelBlock | None] | None = None

    def close(self) -> None:
        self._thread.shutdown()

    def report(self, node: int, slot: int) -> Csi:
        block, index = self._at(slot)
        reports = block.sd_report_db if node == SOURCE else block.rd_report_db[0]
        return Csi(node, 0, slot, reports.item(index))

    def carry(self, frame: Frame) -> tuple[Frame, Frame | None]:
        """`frame` as the destination hears it, and as the relay does."""
        if not frame.mode:
            return frame, None
        block, index = self._at(frame.slot)
        power = 10 ** (frame.power_db / 10)
        if frame.node == RELAY:
            symbols = self.modes.packet_bits / self.modes.modes[frame.mode - 1].rate
            airtime = len(frame.repeats) * symbols / self.modes.slot_symbols
            self.relay_airtime += airtime
            self.energy += airtime * power
            return self._damage(frame, "rd", block.rd_db.item(0, index)), None
        self.offered += frame.fresh
        self.energy += power
        heard = self._damage(frame, "sd", block.sd_db.item(index))
        return heard, self._damage(frame, "sr", block.sr_db.item(0, index))

    def _damage(self, frame: Frame, link: LinkName, snr_db: float) -> Frame:
        count = len(frame.repeats) + frame.fresh
        failed = self._air.failures(link, frame.slot, frame.mode, snr_db + frame.power_db, count)
        if not failed:
            return frame
        packets = bytearray(frame.packets)
        for position in failed:
            # Receivers detect errors by the CRC alone, which catches any single wrong byte.
            packets[position * self.size + (frame.slot + position) % self.size] ^= 0x5A
        return replace(frame, packets=bytes(packets))

    def _at(self, slot: int) -> tuple[ChannelBlock, int]:
        number, index = divmod(slot, BLOCK_SLOTS)
        while number > self._newest:
            block, self._next_block = self._prefetch().result(), None
            assert block is not None, "a recording is never played past its end"
            self._blocks = {self._newest: self._blocks[self._newest], self._newest + 1: block}
            self._newest += 1
        if number == self._newest and index > BLOCK_SLOTS // 2:
            self._prefetch()
        return self._blocks[number], index

    def _prefetch(self) -> Future[ChannelBlock | None]:
        self._next_block = self._next_block or self._thread.submit(next, self._channel, None)
        return self._next_block
