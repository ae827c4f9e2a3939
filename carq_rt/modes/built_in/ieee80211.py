"""IEEE 802.11 with its convolutional code.

`IEEE_80211A` has the eight modes of 802.11a/g, 6 to 54 Mbit/s, for 1080-bit packets. `IEEE_80211N`
has MCS 0 to 7 of 802.11n for 1500-byte packets, which also serve 802.11ac's MCS 0 to 7.

The curves are a truncated union bound for an ideal soft-decision receiver in white noise. The SNR
is that of a data subcarrier. docs/modes.md gives the method, and tests/union_bound.py prints
these rows.
"""

from collections.abc import Mapping

from carq_rt.modes.table import Mode, ModeTable

_PER = (0.999, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
# By name and bits per symbol: the SNR, in dB, at which the mode reaches each PER above.
# fmt: off
_A_SNR_DB = {
    ("BPSK 1/2", 0.5):
        (-1.99, -1.43, -1.13, -0.88, -0.60, -0.11, 0.34, 0.72, 1.43, 2.06, 2.61, 3.11, 3.56),
    ("BPSK 3/4", 0.75):
        (0.82, 1.30, 1.56, 1.78, 2.04, 2.49, 2.93, 3.31, 4.04, 4.70, 5.29, 5.82, 6.30),
    ("QPSK 1/2", 1.0):
        (1.02, 1.58, 1.88, 2.13, 2.41, 2.90, 3.35, 3.73, 4.44, 5.07, 5.62, 6.12, 6.57),
    ("QPSK 3/4", 1.5):
        (3.83, 4.31, 4.57, 4.79, 5.05, 5.50, 5.94, 6.32, 7.05, 7.71, 8.30, 8.83, 9.31),
    ("16-QAM 1/2", 2.0):
        (6.41, 7.06, 7.42, 7.72, 8.06, 8.64, 9.19, 9.65, 10.50, 11.24, 11.89, 12.47, 12.98),
    ("16-QAM 3/4", 3.0):
        (9.78, 10.35, 10.67, 10.93, 11.23, 11.76, 12.28, 12.71, 13.54, 14.27, 14.92, 15.49, 16.00),
    ("64-QAM 2/3", 4.0):
        (13.33, 14.10, 14.51, 14.85, 15.24, 15.91, 16.53, 17.04, 17.99, 18.81, 19.53, 20.17, 20.74),
    ("64-QAM 3/4", 4.5):
        (14.92, 15.60, 15.97, 16.28, 16.64, 17.26, 17.85, 18.34, 19.28, 20.09, 20.79, 21.41, 21.96),
}
_N_SNR_DB = {
    ("MCS 0 (BPSK 1/2)", 0.5):
        (-0.83, -0.38, -0.12, 0.08, 0.32, 0.74, 1.13, 1.46, 2.08, 2.63, 3.13, 3.58, 3.99),
    ("MCS 1 (QPSK 1/2)", 1.0):
        (2.18, 2.63, 2.89, 3.10, 3.33, 3.75, 4.14, 4.47, 5.09, 5.64, 6.14, 6.59, 7.00),
    ("MCS 2 (QPSK 3/4)", 1.5):
        (4.83, 5.25, 5.49, 5.69, 5.92, 6.34, 6.74, 7.08, 7.74, 8.33, 8.85, 9.33, 9.76),
    ("MCS 3 (16-QAM 1/2)", 2.0):
        (7.78, 8.32, 8.63, 8.88, 9.17, 9.67, 10.14, 10.54, 11.27, 11.92, 12.50, 13.01, 13.47),
    ("MCS 4 (16-QAM 3/4)", 3.0):
        (10.98, 11.47, 11.75, 11.98, 12.25, 12.73, 13.19, 13.57, 14.30, 14.94, 15.51, 16.02, 16.48),
    ("MCS 5 (64-QAM 2/3)", 4.0):
        (14.92, 15.55, 15.89, 16.18, 16.50, 17.06, 17.59, 18.03, 18.85, 19.56, 20.19, 20.76, 21.27),
    ("MCS 6 (64-QAM 3/4)", 4.5):
        (16.34, 16.92, 17.25, 17.51, 17.83, 18.37, 18.89, 19.32, 20.12, 20.82, 21.44, 21.98, 22.47),
    ("MCS 7 (64-QAM 5/6)", 5.0):
        (17.69, 18.21, 18.50, 18.75, 19.04, 19.56, 20.06, 20.47, 21.26, 21.94, 22.54, 23.07, 23.55),
}
# fmt: on


def _modes(rows: Mapping[tuple[str, float], tuple[float, ...]]) -> tuple[Mode, ...]:
    """The modes of rows in the form above."""
    return tuple(
        Mode(name=name, rate=rate, snr_db=snr_db, per=_PER) for (name, rate), snr_db in rows.items()
    )


IEEE_80211A = ModeTable(name="80211a", modes=_modes(_A_SNR_DB))
IEEE_80211N = ModeTable(name="80211n", packet_bits=12_000, modes=_modes(_N_SNR_DB))
