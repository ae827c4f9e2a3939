"""Wall time and peak memory of ``carq-rt replay`` on large CSV files, from start to exit.

    python bench/replay_large.py [--rows 1000000 10000000] [--repeats 3]

Each file has four columns: a time, the SNR of Rayleigh fading with a mean of 10 dB, a received
power and a CQI. One SNR in a hundred is the marker ``-``. ``trace info`` is timed too, to show
the share of reading. Needs Linux or macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS_AT_ONCE = 100_000
COMMANDS = {"trace info": ["trace", "info"], "replay": ["replay"]}


def write_recording(path: Path, rows: int) -> int:
    """Write the file and return how many of its samples are usable."""
    rng = np.random.default_rng(0)
    usable = 0
    with path.open("w") as file:
        file.write("time_ms,snr_db,rssi_dbm,cqi\n")
        for start in range(0, rows, ROWS_AT_ONCE):
            snr_db = 10 * np.log10(rng.exponential(10, min(ROWS_AT_ONCE, rows - start)))
            heard = rng.random(len(snr_db)) > 0.01
            usable += int(heard.sum())
            samples = enumerate(zip(snr_db.tolist(), heard.tolist(), strict=True), start)
            file.writelines(
                f"{ms},{snr:.2f},{snr - 95:.1f},{int(snr / 2) % 16}\n" if ok else f"{ms},-,-,-\n"
                for ms, (snr, ok) in samples
            )
    return usable


def measure(arguments: list[str], slots: int) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of a command that has to cover every slot."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "carq_rt", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status or json.loads(output)["slots"] != slots:
        sys.exit(f"{' '.join(command)} failed, or did not cover {slots} slots")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return seconds, usage.ru_utime + usage.ru_stime, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("command             rows  file, MB  median, s  worst, s  CPU, s  peak, MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        for rows in options.rows:
            slots = write_recording(path, rows)
            for name, command in COMMANDS.items():
                runs = [measure([*command, str(path)], slots) for _ in range(options.repeats)]
                seconds, cpu, megabytes = zip(*runs, strict=True)
                print(
                    f"{name:<12}{rows:>12,}{path.stat().st_size / 1e6:>10.0f}"
                    f"{np.median(seconds):>11.2f}{max(seconds):>10.2f}"
                    f"{np.median(cpu):>8.2f}{max(megabytes):>10.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
