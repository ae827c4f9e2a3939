"""The linkgym policy on a stand-in link, as linkgym itself needs PyTorch."""

import runpy

import numpy as np
import pytest
from helpers import ROOT
from scipy.special import j0

import carq_rt


def wideband_db(slots, seed):
    """The mean SNR of three Clarke paths, at linkgym's Doppler."""
    lags = np.subtract.outer(np.arange(slots), np.arange(slots))
    values, vectors = np.linalg.eigh(j0(2 * np.pi * 0.0875 * lags))
    draws = np.random.default_rng(seed).normal(size=(slots, 6))
    return 10 + 10 * np.log10(((vectors * np.sqrt(values.clip(0)) @ draws) ** 2).mean(axis=1))


@pytest.mark.slow
def test_it_beats_any_margin_on_the_last_report_and_starts_afresh():
    example = runpy.run_path(str(ROOT / "examples/linkgym/policy.py"))
    policy, modes = example["CarqPolicy"](), carq_rt.load_modes("nr-64qam", 8448).modes[3:]
    rates = np.array([mode.rate for mode in modes])
    needs = np.array([mode.required_snr_db(0.5) for mode in modes])
    snr_db = wideband_db(1000, 0)
    carried = rates * (snr_db[:, None] - 1.5 > needs)

    def episode():
        policy.reset()
        actions, report = [], None
        for slot, value in enumerate(snr_db):
            actions.append(policy.act(None, {"report": report}))
            report = {"sinr_wideband_db": value, "ack": bool(carried[slot, actions[-1]])}
        return actions

    def goodput(actions):
        return carried[np.arange(1000), actions].mean()

    late_db = np.roll(snr_db, 1)[:, None]
    best_margin = max(
        goodput((rates * (late_db - margin > needs)).argmax(axis=1))
        for margin in np.arange(0, 6, 0.25)
    )
    first = episode()
    assert goodput(first) > 1.1 * best_margin
    assert episode() == first
