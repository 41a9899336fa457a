"""Models, decisions and results on disk. Nothing here is on the solve path."""
