"""Pickles from version 0.1 name this path."""

from iqp_fast._input.factor_model import FactorModel

__all__ = ["FactorModel"]
