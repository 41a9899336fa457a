"""Pickles from version 0.1 name this path."""

from iqp_fast._base.records import Certificate, Iteration, LowRankUpdate

__all__ = ["Certificate", "Iteration", "LowRankUpdate"]
