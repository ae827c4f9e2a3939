"""Score the policy beside linkgym's baselines. docs/linkgym.md says what to install."""

from __future__ import annotations

import argparse
from typing import Any

import linkgym
import numpy as np
from linkgym.baselines import ILLAPolicy, OLLAPolicy, OraclePolicy
from linkgym.config import ScenarioConfig
from linkgym.evaluation import paired_bootstrap
from policy import CarqPolicy

# Each makes a policy, given the reports' noise and the config. OLLA has linkgym's tuned settings.
POLICIES = {
    "carq-rt": CarqPolicy,
    "olla": lambda *_: OLLAPolicy(bler_target=0.1, delta_up=0.25),
    "illa": lambda *_: ILLAPolicy(),
    "oracle": lambda *_: OraclePolicy(),
}


class NoisyReports:
    """`policy`, with Gaussian errors in its reports. Every policy meets the same errors."""

    def __init__(self, policy: Any, noise_db: float) -> None:
        self.policy, self.noise_db, self.rng = policy, noise_db, np.random.default_rng(0)

    def reset(self) -> None:
        self.policy.reset()

    def act(self, observation: object, info: dict[str, Any]) -> int:
        if report := info["report"]:
            snr_db = report["sinr_wideband_db"] + self.noise_db * self.rng.standard_normal()
            info = info | {"report": report | {"sinr_wideband_db": snr_db}}
        return int(self.policy.act(None, info))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=list(POLICIES))
    parser.add_argument("--noise-db", type=float, default=0, help="error of each report")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(1000, 1010))
    parser.add_argument("--episodes", type=int, default=5, help="for each seed")
    parser.add_argument("--speed", type=float, default=15, help="in m/s")
    parser.add_argument("--delay", type=int, default=1, help="of the feedback, in slots")
    options = parser.parse_args()
    changes = {"speed": options.speed, "feedback_delay": options.delay}
    config = ScenarioConfig(**changes)
    print(f"{'policy':8}{'Mbit/s':>8}{'BLER':>7}   less the first, with its 95% interval")
    first = None
    for name in options.policies:
        policy = NoisyReports(POLICIES[name](options.noise_db, config), options.noise_db)
        result = linkgym.evaluate(policy, changes, options.seeds, options.episodes)
        goodputs = [episode["goodput_mbps"] for episode in result["per_episode"]]
        line = f"{name:8}{np.mean(goodputs):8.2f}{result['observed_tbler']['mean']:7.3f}"
        if first:
            gap = paired_bootstrap(goodputs, first)
            line += f"   {gap['mean']:+.2f} ({gap['ci_low']:+.2f} to {gap['ci_high']:+.2f})"
        first = first or goodputs
        print(line, flush=True)


if __name__ == "__main__":
    main()
