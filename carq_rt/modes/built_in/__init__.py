"""The built-in mode tables."""

from carq_rt.modes.built_in.hiperlan2 import HIPERLAN2
from carq_rt.modes.built_in.ieee80211a import IEEE_80211A
from carq_rt.modes.built_in.ieee80211n import IEEE_80211N

__all__ = ["BUILT_IN_TABLES", "HIPERLAN2", "IEEE_80211A", "IEEE_80211N"]

BUILT_IN_TABLES = {table.name: table for table in (HIPERLAN2, IEEE_80211A, IEEE_80211N)}
