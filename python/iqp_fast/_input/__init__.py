"""From the user's arguments to a checked problem."""
