"""The shortest slot at which under 0.1% of deadlines are missed.

    python bench/real_time.py [--busy-poll] [SECONDS [SLOT_MS ...]]

The last column is the best that this machine allows. One thread only sleeps until the start of each
slot, for as long as the run. The column gives how often it wakes more than a slot late.
"""

import os
import sys
import time

import carq_rt
from carq_rt.testbed.child import Job
from carq_rt.testbed.launcher import launch
from carq_rt.testbed.radio.server import RadioSettings


def overslept(slots, slot_s):
    origin = time.monotonic()
    late = 0
    for slot in range(slots):
        time.sleep(max(origin + slot * slot_s - time.monotonic(), 0))
        late += time.monotonic() > origin + (slot + 1) * slot_s
    return late / slots


def main():
    busy_poll = "--busy-poll" in sys.argv
    numbers = [word for word in sys.argv[1:] if word != "--busy-poll"]
    seconds, *lengths_ms = map(float, numbers or ["30"])
    field = carq_rt.load_scenario("field")
    plan = carq_rt.make_plan(field)
    print(f"load before: {os.getloadavg()[0]:.2f}; CSI to decision in microseconds")
    print("slot, ms   slots   missed   median      99%    99.9%    worst    floor")
    for slot_ms in lengths_ms or (1, 1.5, 2, 3, 5):
        slots = round(seconds * 1000 / slot_ms)
        settings = RadioSettings(scenario=field, slots=slots, slot_ms=slot_ms)
        done = launch(plan, settings, Job(busy_poll=busy_poll))
        radio = done.statuses["radio"]
        latency = "".join(f"{value:9.0f}" for value in radio["latency_us"].values())
        missed = radio["deadline_misses"] / slots
        floor = overslept(slots, slot_ms / 1000)
        print(f"{slot_ms:8g}{slots:8}{missed:9.3%}{latency}{floor:9.3%}", flush=True)


if __name__ == "__main__":
    main()
