"""An answer as a plot, a stored file or another library's problem."""
