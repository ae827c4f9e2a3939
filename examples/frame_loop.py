"""A controller inside a node's own frame loop.

The radio here is a stand-in whose receiver needs 2 dB more than the mode table says. Watch the
offset find that out from ACK/NACK alone.
"""

import numpy as np

import carq_rt

RECEIVER_LOSS_DB = 2.0

plan = carq_rt.make_plan(carq_rt.Scenario(snr_db=12))
source = carq_rt.Controller(plan, "source", closed_loop=True)
table = plan.scenario.modes
packets = table.frame_packets()
rng = np.random.default_rng(0)

for slot, snr_db in enumerate(12 + 10 * np.log10(rng.exponential(size=5001))):
    mode, power_db = source.decide(snr_db)
    if mode != 0:
        per = table.modes[mode - 1].error_rate(snr_db + power_db - RECEIVER_LOSS_DB)
        source.feedback(sent=packets[mode], failed=rng.binomial(packets[mode], per))
    if slot % 1000 == 0:
        print(f"slot {slot:4}: offset {source.explain().offset_db:+.1f} dB")
