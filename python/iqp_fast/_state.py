"""Pickles name `iqp_fast._state.restore`, so this path stays."""

from iqp_fast._api.result import restore

__all__ = ["restore"]
