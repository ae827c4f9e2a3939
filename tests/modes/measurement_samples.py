"""Two measured curves, in the shapes that simulators write them."""

import json

# By mode: the rate, then Es/N0 in dB, packets sent and packets failed.
CURVES = {
    "slow": (0.5, [(-2.0, 200, 150), (-1.0, 1000, 100), (0.0, 10000, 10)]),
    "fast": (2.0, [(5.0, 200, 180), (6.0, 1000, 200), (7.0, 10000, 30)]),
}


def arrays(name):
    snr_db, sent, failed = map(list, zip(*CURVES[name][1], strict=True))
    return {"snr_db": snr_db, "sent": sent, "failed": failed}


def aff3ct(name, *, with_es=True):
    """The simulator's terminal output. Both rates are 3.01 dB from 1."""
    rate, points = CURVES[name]
    rule = (
        "# " + "----------|" * with_es + "----------||----------|----------|----------||---------\n"
    )
    text = (
        "[metadata]\ncommand=aff3ct -C LDPC -m 1 -M 3\ntitle=Made up (1024,512)\n\n[trace]\n"
        "# * Simulation ------------\n#    ** SNR type       = EBN0\n#    ** Info. bits (K) = 512\n"
        "#  Signal Noise Ratio ||  Bit Error Rate (BER) and Frame Error Rate (FER) || Time\n"
        f"{rule}# {'    Es/N0 |' * with_es}    Eb/N0 ||      FRA |       FE |      FER || ET/RT\n"
        f"# {'     (dB) |' * with_es}     (dB) ||          |          |          || (hms)\n"
    ) + rule
    for snr_db, sent, failed in points:
        text += f"{snr_db:11.2f} |" * with_es + f"{snr_db + (3.01 if rate < 1 else -3.01):9.2f} ||"
        text += f"{sent:9d} |{failed:9d} | {failed / sent:.2e} || 00h00'01{'  x' * (failed < 50)}\n"
    return text + "# End of the simulation.\n"


POINTS = [
    {"mode": name, "snr": x, "sent": n, "failed": k}
    for name in CURVES
    for x, n, k in CURVES[name][1]
]
JSON_SHAPES = {
    "keyed by name": json.dumps({name: arrays(name) for name in CURVES}),
    "beside settings": json.dumps(
        {"about": {"seed": 1, "tags": ["a"]}, "results": {name: arrays(name) for name in CURVES}}
    ),
    "list of curves": json.dumps(
        {"curves": [{"mode": name, "setup": {"seed": 1}} | arrays(name) for name in CURVES]}
    ),
    "list of points": json.dumps(POINTS),
    "JSON Lines": "\n".join(map(json.dumps, POINTS)),
    "columns": json.dumps({key: [point[key] for point in POINTS] for key in POINTS[0]}),
}
# The nesting of Sionna's tables, whose SNRs stand a level above the error rates.
NESTED = json.dumps(
    {
        "_comment": "made up",
        "category": {"1": {"index": {"1": {"MCS": {
            str(mcs): {
                "CBS": {"100": {"BLER": [0.9, 0.4, 0.05, 0.001]}, "2000": {"BLER": [1, 0.3, 0, 0]}},
                "SNR_db": [mcs - 6 + step * 1.8 for step in range(4)],
            }
            for mcs in (10, 3, 17)
        }}}}},
    }
)  # fmt: skip
