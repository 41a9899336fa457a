"""A controller's weights from its first moves, and the imitation in closed loop.

    python examples/controller.py [PLOT.png]

The cart and its controller are made up.
"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import iqp_fast

STEP, HORIZON, NOISE = 0.25, 12, 0.03  # in s, steps and m/s²
MOTION, PUSH = np.array([[1, STEP], [0, 1]]), np.array([STEP**2 / 2, STEP])


def main() -> None:
    state, thrust = cp.Variable((HORIZON + 1, 2)), cp.Variable(HORIZON, name="thrust")
    start = cp.Parameter(2, name="start")  # position and speed
    weights = cp.Parameter(2, nonneg=True, name="weights")
    most = cp.Parameter(nonneg=True, name="most thrust")
    problem = cp.Problem(
        cp.Minimize(cp.sum(cp.square(state) @ weights) + cp.sum_squares(thrust)),
        [
            state[0] == start,
            state[1:] == state[:-1] @ MOTION.T + cp.outer(thrust, PUSH),
            cp.abs(thrust) <= most,
        ],
    )

    def first_move(now: np.ndarray) -> float:
        start.value = now
        problem.solve("CLARABEL")
        return float(thrust.value[0])

    def closed_loop() -> np.ndarray:
        now, rows = np.array([4.0, 0.0]), []
        for _ in range(28):
            rows.append([now[0], move := first_move(now)])
            now = MOTION @ now + PUSH * move
        return np.array(rows)

    rng = np.random.default_rng(0)
    weights.value, most.value = np.array([4.0, 0.5]), 1.5
    starts = rng.normal(0, 0.7, (60, 2))
    logged = [first_move(now) + rng.normal(0, NOISE) for now in starts]
    original = closed_loop()
    weights.value = most.value = None

    result = iqp_fast.calibrate(
        problem, {thrust[0]: logged}, given={start: starts}, learn=[weights, most]
    )
    print(result)
    result.apply()
    imitation = closed_loop()
    print(f"largest gap in position: {np.abs(imitation - original)[:, 0].max():.2f} m")

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    seconds = STEP * np.arange(len(original))
    for j, label in enumerate(["position (m)", "thrust (m/s²)"]):
        axes[j].plot(seconds, original[:, j], "o", color="0.6", label="original")
        axes[j].plot(seconds, imitation[:, j], label="imitation")
        axes[j].set(xlabel="time (s)", ylabel=label)
        axes[j].legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
