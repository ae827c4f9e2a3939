"""The NR tables and the effective SNR against Sionna's LDPC chain. Needs sionna-no-rt.

    python bench/ldpc_chain.py calibration   the MCSs that the model's constants are fitted to
    python bench/ldpc_chain.py tables        five others in each table
    python bench/ldpc_chain.py lengths       other packet lengths
    python bench/ldpc_chain.py selective     frequency-selective channels

The chain has exact demapping and 20 iterations of belief propagation. Each row is a probit fit to
blocks sent across the waterfall, and is accurate to about 0.07 dB.
"""

import argparse
import math

import numpy as np
import torch
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Demapper, Mapper

import carq_rt
from carq_rt.modes.built_in.nr import NR_64QAM, NR_256QAM

STANDARDS = {standard.name: standard for standard in (NR_64QAM, NR_256QAM)}
BATCH, SUBCARRIERS = 16, 64
# Table, packet bits, taps of the channel, and MCSs.
RUNS = {
    "calibration": [
        ("nr-64qam", 1000, 1, (3, 6, 9, 10, 14, 17, 21, 24, 27)),
        ("nr-256qam", 1000, 1, (21, 24, 26)),
    ],
    "tables": [
        ("nr-64qam", 1000, 1, (4, 8, 12, 19, 28)),
        ("nr-256qam", 1000, 1, (2, 10, 17, 22, 27)),
    ],
    "lengths": [("nr-64qam", 250, 1, (7, 22)), ("nr-64qam", 5000, 1, (15, 25))],
    "selective": [("nr-64qam", 1000, taps, (5, 13, 16, 22, 26)) for taps in (4, 16)],
}


def channel_db(taps: int) -> np.ndarray:
    """Subcarrier gains, of mean 1, for Rayleigh taps that decay by 6.5 dB from first to last."""
    rng = np.random.default_rng(taps)
    response = rng.normal(size=(taps, 2)) @ [1, 1j] * np.exp(-0.75 * np.arange(taps) / taps)
    gains = abs(np.fft.fft(response, SUBCARRIERS)) ** 2
    return 10 * np.log10(gains / gains.mean())


def threshold_db(bits: int, code_rate: float, packet_bits: int, gains_db: np.ndarray) -> float:
    """The mean SNR at which a tenth of the blocks fail."""
    symbols = math.ceil(packet_bits / code_rate / bits)
    encoder = LDPC5GEncoder(packet_bits, symbols * bits, num_bits_per_symbol=bits)
    decoder = LDPC5GDecoder(encoder, num_iter=20)
    mapper = Mapper("qam", bits)
    demapper = Demapper("app", "qam", bits)

    def fails(snr_db: np.ndarray) -> np.ndarray:
        symbol_db = snr_db[:, None] + np.resize(gains_db, symbols)
        noise = torch.tensor(10 ** (-symbol_db / 10), dtype=torch.float32)
        data = torch.randint(0, 2, (len(snr_db), packet_bits)).float()
        sent = mapper(encoder(data))
        received = sent + torch.randn_like(sent) * noise.sqrt()
        return (decoder(demapper(received, noise)) != data).any(dim=1).numpy()

    # The first batch finds the waterfall, and each later one covers the latest fit of it.
    snr_db = 10 * math.log10(2 ** (bits * code_rate) - 1) + np.linspace(0, 14, BATCH)
    failed = fails(snr_db)
    usual_width = math.log(0.3 * math.sqrt(1000 / packet_bits))
    fit = np.array([snr_db[min(failed.sum(), BATCH - 1)] - 0.5, usual_width])

    def misfit(trial: np.ndarray) -> float:
        margins = np.where(failed, -1, 1) * (snr_db - trial[0]) / math.exp(trial[1])
        return float(2 * (trial[1] - usual_width) ** 2 - log_ndtr(margins).sum())

    for batch in range(9 if packet_bits <= 1000 else 4):
        spread_db = math.exp(fit[1]) if batch else 0.6
        more_db = fit[0] + spread_db * np.linspace(-1.3, 2.3, BATCH)
        snr_db = np.append(snr_db, more_db)
        failed = np.append(failed, fails(more_db))
        fit = minimize(misfit, fit, method="Nelder-Mead").x
    return float(fit[0] - ndtri(0.1) * math.exp(fit[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", choices=RUNS, nargs="+")
    runs = [row for name in parser.parse_args().runs for row in RUNS[name]]
    torch.manual_seed(0)
    print("dB for a PER of 0.1: in the table, then the chain's mean SNR and effective SNRs")
    print(f"{'table':10}{'MCS':>4}{'bits':>6}{'taps':>5}   table    mean  effective  by default")
    for name, packet_bits, taps, indices in runs:
        table = carq_rt.load_modes(name, packet_bits)
        gains_db = channel_db(taps)
        for index in indices:
            mcs = STANDARDS[name].schemes[index]
            bits = mcs.constellation.bits
            mean_db = threshold_db(bits, mcs.code_rate, packet_bits, gains_db)
            print(
                f"{name:10}{index:4}{packet_bits:6}{taps:5}"
                f"{table.modes[index].required_snr_db(0.1):8.2f}{mean_db:8.2f}"
                f"{carq_rt.effective_snr_db(mean_db + gains_db, bits):11.2f}"
                f"{carq_rt.effective_snr_db(mean_db + gains_db):12.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
