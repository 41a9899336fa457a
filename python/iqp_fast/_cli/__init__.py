"""The iqp-fast command."""
