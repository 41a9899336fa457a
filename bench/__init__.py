"""Benchmarks, and the independent implementations that the tests compare with."""
