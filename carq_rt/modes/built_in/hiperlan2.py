"""HIPERLAN/2's six modes, for 1080-bit packets.

The fits are those of Liu, Zhou and Giannakis, "Cross-Layer Combining of Adaptive Modulation and
Coding with Truncated ARQ over Wireless Links" (2004), Table II, as other public work quotes them.
"""

from carq_rt.modes.table import Mode, ModeTable

HIPERLAN2 = ModeTable(
    name="hiperlan2",
    modes=(
        Mode(name="BPSK 1/2", rate=0.5, a=274.7229, g=7.9932),
        Mode(name="QPSK 1/2", rate=1.0, a=90.2514, g=3.4998),
        Mode(name="QPSK 3/4", rate=1.5, a=67.6181, g=1.6883),
        Mode(name="16-QAM 9/16", rate=2.25, a=50.1222, g=0.6644),
        Mode(name="16-QAM 3/4", rate=3.0, a=53.3987, g=0.3756),
        Mode(name="64-QAM 3/4", rate=4.5, a=35.3508, g=0.0900),
    ),
)
