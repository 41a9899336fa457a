"""A neural network learns how the weather moves plants' costs, from their dispatch alone.

    python examples/learned_costs.py [PLOT.png]

It needs the `torch` extra. The plants and their figures are made up.
"""

import sys
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch

import iqp_fast
import iqp_fast.torch

PLANTS = ["coal", "gas", "hydro"]
CAPACITIES = np.array([60.0, 60, 40])  # in MW


def trained(predict: Callable[[Any], Any], outputs: Any, inputs: int) -> Any:
    """Train a small network until `predict` of it is near the outputs."""
    network = torch.nn.Sequential(
        torch.nn.Linear(inputs, 16), torch.nn.Tanh(), torch.nn.Linear(16, len(PLANTS))
    ).double()
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
    for _ in range(600):
        optimizer.zero_grad()
        (predict(network) - outputs).square().mean().backward()
        optimizer.step()
    return network


def main() -> None:
    torch.manual_seed(0)
    # The costs for which an ordinary day's dispatch is optimal.
    limits: dict[str, Any] = {"A_eq": np.ones(3), "b_eq": 80, "lb": 0, "ub": CAPACITIES}
    model = iqp_fast.solve(np.diag([0.3, 0.5, 0.6]), [20, 22, 18], [40, 20, 20], **limits)

    def dispatch(costs: Any, demand: Any) -> Any:
        return iqp_fast.torch.predict(model, offsets=costs, b_eq=demand)

    def true_costs(weather: Any) -> Any:
        cold, rain = weather.T
        return torch.stack([0 * cold, 5 * cold.relu() ** 2, -8 * rain.tanh()], dim=1)

    # The days of training had 50 to 90 MW of demand, and those of the test have 110 to 150.
    weather, later = 4 * torch.rand(2, 300, 2, dtype=torch.float64) - 2
    demand = 50 + 40 * torch.rand(300, 1, dtype=torch.float64)
    seen = dispatch(true_costs(weather), demand) + 0.5 * torch.randn(300, 3)
    wanted = dispatch(true_costs(later), demand + 60)

    def table(weather: Any, demand: Any) -> Any:
        return torch.hstack([weather, (demand - 70) / 20])

    costs = trained(lambda net: dispatch(5 * net(weather), demand), seen, 2)
    direct = trained(lambda net: 20 * net(table(weather, demand)), seen, 3)
    with torch.no_grad():
        found = {
            "a network through the QP": dispatch(5 * costs(later), demand + 60),
            "a network alone": 20 * direct(table(later, demand + 60)),
        }

    figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained", sharey=True)
    for axes, (name, outputs) in zip(panels, found.items(), strict=True):
        print(f"error of {name}: {(outputs - wanted).square().mean().sqrt():.1f} MW")
        axes.plot(wanted, outputs, ".", label=PLANTS)
        axes.axline((30, 30), slope=1, color="k", linewidth=0.5)
        axes.set(title=name, xlabel="true output (MW)", ylabel="predicted output (MW)")
    panels[0].legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
