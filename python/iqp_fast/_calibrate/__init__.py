"""CVXPY models as a map from parameters to sparse programs. CVXPY is imported on first use."""
