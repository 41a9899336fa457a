"""What `fit` and `calibrate` share: options, the core's estimator, notes, draws and results."""
