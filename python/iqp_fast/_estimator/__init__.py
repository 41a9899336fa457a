"""What `fit` and `calibrate` share around the core's estimator, and the map of `fit`."""
