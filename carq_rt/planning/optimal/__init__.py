"""Scheme ``optimal``: the most goodput under the loss target and the power budget."""

from carq_rt.planning.optimal.search import plan

__all__ = ["plan"]
