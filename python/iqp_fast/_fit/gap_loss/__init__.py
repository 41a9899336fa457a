"""The gap loss: a convex fit, with a certificate."""
