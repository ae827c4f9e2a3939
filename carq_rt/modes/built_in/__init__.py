"""The built-in mode tables."""

from functools import lru_cache
from importlib import import_module

from carq_rt.modes.built_in.hiperlan2 import HIPERLAN2
from carq_rt.modes.built_in.ieee80211 import IEEE_80211A, IEEE_80211N
from carq_rt.modes.table import ModeTable

_STORED = {table.name: table for table in (HIPERLAN2, IEEE_80211A, IEEE_80211N)}
# Each one's module and its name there. They are computed when first used, because that needs NumPy.
LDPC = {
    "80211ac": ("ieee80211ax", "IEEE_80211AC"),
    "80211ax": ("ieee80211ax", "IEEE_80211AX"),
    "nr-64qam": ("nr", "NR_64QAM"),
    "nr-256qam": ("nr", "NR_256QAM"),
    "dvb-s2": ("dvb_s2", "DVB_S2"),
}
BUILT_IN_TABLES = (*_STORED, *LDPC)


@lru_cache(maxsize=16)
def built_in_table(name: str, packet_bits: int | None = None) -> ModeTable:
    """`packet_bits` applies only to LDPC tables, which are computed for that length."""
    if name in _STORED:
        return _STORED[name]
    module, attribute = LDPC[name]
    standard = getattr(import_module(f"{__name__}.{module}"), attribute)
    table: ModeTable = standard.table(packet_bits or standard.packet_bits)
    return table
