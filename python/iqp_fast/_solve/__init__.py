"""`solve` and `solve_many`: the nearest model for which one decision is optimal."""
