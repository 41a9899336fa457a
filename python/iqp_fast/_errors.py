"""Pickles from version 0.1 name this path, as for the failures in a batch."""

from iqp_fast._base.errors import InfeasibleError, IqpError, IqpWarning, TooLargeError

__all__ = ["InfeasibleError", "IqpError", "IqpWarning", "TooLargeError"]
