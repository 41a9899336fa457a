"""The congestion of three routes from traffic counts and travel times, and then some road works.

    python examples/roads.py [PLOT.png]

The roads and their traffic are made up.
"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import iqp_fast

ROUTES = ["motorway", "main road", "back road"]


def main() -> None:
    cars, trips = cp.Variable(3, nonneg=True, name="cars"), cp.Parameter(name="trips")  # in 1000/h
    minutes = cp.Parameter(3, nonneg=True, name="free minutes")
    delay = cp.Parameter(3, nonneg=True, name="delay")
    # A route takes minutes + delay·cars⁴. Where no driver can do better, the sum of the integrals
    # of those times is least, and the dual value of the demand is the time that a trip takes.
    demand = cp.sum(cars) >= trips
    problem = cp.Problem(cp.Minimize(minutes @ cars + delay @ cars**5 / 5), [demand])

    rng = np.random.default_rng(0)
    minutes.value, delay.value = np.array([20.0, 24, 29]), np.array([0.04, 0.3, 2.0])
    days, counts, times = rng.uniform(2, 10, 50), [], []
    for trips.value in days:
        problem.solve("CLARABEL")
        counts.append(cars.value + rng.normal(0, 0.08, 3))
        times.append(demand.dual_value + rng.normal(0, 1))
    minutes.value = delay.value = None

    observed = {cars: counts, demand: times}
    result = iqp_fast.calibrate(problem, observed, given={trips: days}, learn=[minutes, delay])
    print(result)
    loads = np.linspace(2, 10, 41)
    today = result.predict(given={trips: loads})
    # With a quarter of the motorway closed, it is as full as with a third more cars.
    narrowed = result.values[delay] * [(4 / 3) ** 4, 1, 1]
    works = result.predict(given={trips: loads, delay: narrowed})
    print(f"at 8,000 trips the works cost {works[demand][30] - today[demand][30]:.0f} minutes")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(days, np.array(counts), ".", color="0.6")
    left.plot(loads, today[cars], label=ROUTES)
    left.set(xlabel="trips (1000/h)", ylabel="cars (1000/h)")
    right.plot(days, times, ".", color="0.6")
    right.plot(loads, today[demand], "k", label="today")
    right.plot(loads, works[demand], "k--", label="with road works")
    right.set(xlabel="trips (1000/h)", ylabel="travel time (min)")
    left.legend()
    right.legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
