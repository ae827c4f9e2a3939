"""How long planning takes, each time in a fresh process so that nothing is cached."""

import statistics
import subprocess
import sys
import time

ROUNDS = 5
PROGRAM = """
import time, numpy, carq_rt
scenario, start = carq_rt.load_scenario({!r}), time.perf_counter()
carq_rt.make_plan(scenario)
print(time.perf_counter() - start)
"""

if __name__ == "__main__":
    for name in ("textbook", "field"):
        calls, commands = [], []
        for _ in range(ROUNDS):
            calls.append(
                float(subprocess.check_output([sys.executable, "-c", PROGRAM.format(name)]))
            )
            start = time.perf_counter()
            subprocess.check_output([sys.executable, "-m", "carq_rt", "plan", "--scenario", name])
            commands.append(time.perf_counter() - start)
        print(
            f"{name}: make_plan {statistics.median(calls):.2f} s, "
            f"the whole command {statistics.median(commands):.2f} s"
        )
