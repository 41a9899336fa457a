"""`calibrate`: a CVXPY model's parameters from its decisions. CVXPY is imported on first use."""
