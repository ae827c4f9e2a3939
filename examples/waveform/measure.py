"""Measure the modem's packet error rates, as a CSV file for `carq-rt modes fit`."""

from __future__ import annotations

import argparse
import csv
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np
from chains import MODES, PACKET_BITS, PAYLOAD_BYTES
from modem import Modem

_COARSE_STEP_DB = 1.0
_SWEEP_DB = (-10.0, 40.0)
_FRAME_PACKETS = 25


def count_failures(
    modem: Modem, mode: int, snr_db: float, packets: int, enough: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Send `packets`, or stop early when `enough` have failed. Returns (sent, failed)."""
    sent = failed = 0
    while sent < packets and failed < enough:
        payloads = [rng.bytes(PAYLOAD_BYTES) for _ in range(min(_FRAME_PACKETS, packets - sent))]
        failed += modem.send(payloads, mode, 0.0, snr_db).payloads.count(None)
        sent += len(payloads)
    return sent, failed


def sweep(
    modem: Modem, mode: int, step_db: float, packets: int, enough: int, rng: np.random.Generator
) -> Iterator[tuple[float, int, int]]:
    """SNR, sent and failed, from where every packet fails to where none does."""
    snr_db, highest_db = _SWEEP_DB
    # One short frame for each step finds the top of the waterfall.
    while snr_db < highest_db:
        sent, failed = count_failures(modem, mode, snr_db + _COARSE_STEP_DB, 10, 10, rng)
        if failed < sent:
            break
        snr_db += _COARSE_STEP_DB
    while snr_db <= highest_db:
        sent, failed = count_failures(modem, mode, snr_db, packets, enough, rng)
        yield snr_db, sent, failed
        if not failed:
            return
        snr_db = round(snr_db + step_db, 6)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A file that becomes `path` when complete, so an interrupted sweep keeps the old one."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"cannot write {path}; name a file in a folder that exists")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="the CSV file to write")
    add("--packets", type=int, default=5000, help="most packets at each SNR (%(default)s)")
    add("--failures", type=int, default=200, help="failures that end a point early (%(default)s)")
    add("--step-db", type=float, default=0.5, help="distance between points (%(default)s)")
    numbers = range(1, len(MODES) + 1)
    add("--modes", type=int, nargs="+", choices=numbers, default=numbers, help="all by default")
    add("--seed", type=int, default=0, help="for the payloads and the noise (%(default)s)")
    options = parser.parse_args()
    if min(options.packets, options.failures) < 1 or not options.step_db >= 0.01:
        parser.error("--packets and --failures must be at least 1, and --step-db at least 0.01")
    try:
        with Modem(options.seed) as modem, replacing(Path(options.output)) as file:
            rng = np.random.default_rng(options.seed)
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["mode", "rate", "packet_bits", "snr_db", "sent", "failed"])
            for number in options.modes:
                mode = MODES[number - 1]
                print(f"measuring {mode.name}", file=sys.stderr)
                points = sweep(
                    modem, number, options.step_db, options.packets, options.failures, rng
                )
                writer.writerows([mode.name, mode.rate, PACKET_BITS, *point] for point in points)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"Saved {options.output}. Next: carq-rt modes fit {options.output} -o modes.toml")


if __name__ == "__main__":
    main()
