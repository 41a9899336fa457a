"""The least tolls that explain the traffic counts of a town.

    python examples/tolls.py [PLOT.png]

The town and its figures are made up.
"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import iqp_fast

SIDE = 4
TOLLS = {3: 1.0, 17: 0.6, 30: 0.8}  # in minutes, by street


def main() -> None:
    random, corners = np.random.default_rng(1), SIDE**2
    steps = np.diff(np.eye(SIDE), axis=1)
    one_way = np.hstack([np.kron(np.eye(SIDE), steps), np.kron(steps, np.eye(SIDE))])
    network = np.hstack([one_way, -one_way])  # a column for each street and direction
    streets = network.shape[1]
    trips = random.uniform(0, 1, (corners, corners))  # a column for each origin
    trips -= np.diag(trips.sum(axis=0))

    # Wardrop's equilibrium: nobody gains by another route. Counts do not tell the origins apart.
    by_origin, traffic = cp.Variable((streets, corners), nonneg=True), cp.Variable(streets)
    toll = cp.Parameter(streets, nonneg=True, name="toll")
    minutes = random.uniform(2, 4, streets)
    total = (minutes + toll) @ traffic + minutes @ cp.square(traffic) / 20
    rules = [network @ by_origin == trips, traffic == cp.sum(by_origin, axis=1)]
    problem = cp.Problem(cp.Minimize(total), rules)

    toll.value = true = np.bincount(list(TOLLS), list(TOLLS.values()), streets)
    problem.solve("CLARABEL")
    counts, toll.value = {traffic: [traffic.value]}, None
    result = iqp_fast.calibrate(
        problem, counts, learn=[toll], loss="gap", penalty=cp.norm1(toll), noise=0
    )
    found = result.values[toll]
    assert result.success and np.allclose(found, true, atol=0.01)
    print("tolls:", {int(k): round(float(found[k]), 2) for k in np.flatnonzero(found > 0.01)})

    figure, axes = plt.subplots(figsize=(10, 3), layout="constrained")
    axes.bar(np.arange(streets), true, color="0.8", label="true")
    axes.plot(found, "D", label="found")
    axes.set(xlabel="street", ylabel="toll (minutes)")
    axes.legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
