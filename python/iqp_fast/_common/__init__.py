"""Errors, labels, matrices, memory, threads and the extension, which every feature uses."""
