"""Judging an answer by NumPy and SciPy alone."""
