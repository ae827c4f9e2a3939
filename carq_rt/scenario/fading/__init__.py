"""Fading models. docs/development.md lists where a new one must be named."""

from carq_rt.scenario.fading.lognormal import LogNormal
from carq_rt.scenario.fading.nakagami import Nakagami
from carq_rt.scenario.fading.none import NoFading
from carq_rt.scenario.fading.rayleigh import Rayleigh
from carq_rt.scenario.fading.recorded import Recorded
from carq_rt.scenario.fading.rician import Rician

Fading = Rayleigh | Rician | Nakagami | LogNormal | Recorded | NoFading

__all__ = ["Fading", "LogNormal", "Nakagami", "NoFading", "Rayleigh", "Recorded", "Rician"]
