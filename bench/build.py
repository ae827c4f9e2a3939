"""The time to build a wheel of the last commit, beside that of another commit, taking turns.

python bench/build.py REVISION [ROUNDS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def build_seconds(revision: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", revision], cwd=Path(__file__).parents[1]
        )
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        start = time.perf_counter()
        command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "."]
        subprocess.run(command, cwd=folder, check=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    other, rounds = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 3
    pairs = [(build_seconds("HEAD"), build_seconds(other)) for _ in range(rounds)]
    this, that = map(statistics.median, zip(*pairs, strict=True))
    print(f"HEAD {this:.1f} s, {other} {that:.1f} s, ratio {this / that:.2f}")
