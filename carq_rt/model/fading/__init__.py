"""Fading laws. A new one is a file here and a member of `Fading`."""

from carq_rt.model.fading.lognormal import LogNormal
from carq_rt.model.fading.nakagami import Nakagami
from carq_rt.model.fading.rayleigh import Rayleigh
from carq_rt.model.fading.recorded import Recorded
from carq_rt.model.fading.rician import Rician

Fading = Rayleigh | Rician | Nakagami | LogNormal | Recorded

__all__ = ["Fading", "LogNormal", "Nakagami", "Rayleigh", "Recorded", "Rician"]
