"""Reading decisions, as people and solvers write them."""
