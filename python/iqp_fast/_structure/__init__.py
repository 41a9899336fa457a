"""From a checked problem, through the core, to the answer's numbers."""
