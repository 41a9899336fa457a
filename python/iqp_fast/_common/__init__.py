"""Plain data and the tools that every layer uses."""
