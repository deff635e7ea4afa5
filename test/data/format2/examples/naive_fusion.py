"""Two robots measure a parked car. Shows what goes wrong if they simply multiply their estimates.

It prints how that ends, and draws every step in naive_fusion.png. It needs no ROS.
"""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ddf_fusion import Measurement, load_scenario, make_agent

Array = NDArray[np.float64]
#: Takes a row per step of the two robots' measurements, and yields each step's mean and variance.
Method = Callable[[Array], Iterator[tuple[float, float]]]

STEPS, TRIALS, PRIOR_VARIANCE = 10, 200, 100.0
ROBOT = {
    "variables": ["car"],
    "sensors": {"eye": {"model": "direct", "targets": ["car"], "variance": 1}},
}
SCENARIO = load_scenario(
    {
        "dt": 1,
        "fusion": "pooled",
        "variables": {
            "car": {"model": "constant", "prior": {"mean": [0], "variance": PRIOR_VARIANCE}}
        },
        "robots": {"left": ROBOT, "right": ROBOT},
        "links": [["left", "right"]],
    }
)


def naive(measurements: Array) -> Iterator[tuple[float, float]]:
    """Each robot takes the other's estimate as if it were a new, independent measurement."""
    information, weighted_sum = 1 / PRIOR_VARIANCE, 0.0
    for left, right in measurements:
        # Both robots began the step with the same estimate, so the sum has it twice.
        information = (information + 1) + (information + 1)
        weighted_sum = (weighted_sum + left) + (weighted_sum + right)
        yield weighted_sum / information, 1 / information


def ddf_fusion(measurements: Array) -> Iterator[tuple[float, float]]:
    """Each robot runs an agent, which keeps track of what its neighbour already knows."""
    agents = {robot: make_agent(SCENARIO, robot) for robot in SCENARIO.robots}
    for step, values in enumerate(measurements):
        for (robot, agent), value in zip(agents.items(), values, strict=True):
            agent.advance(step)
            agent.observe(Measurement(step, robot, "eye", "car", np.array([value])))
        for agent in agents.values():
            for message in agent.outbox(deadline=True):
                agents[message.receiver].receive(message)
        mean, covariance = agents["left"].estimate().of("car")
        yield mean[0], covariance[0, 0]


def judged(method: Method) -> tuple[Array, Array]:
    """Return, per step, the standard deviation that a method reports and its true RMS error."""
    random = np.random.default_rng(0)
    cars = random.normal(0, PRIOR_VARIANCE**0.5, TRIALS)
    results = np.array([list(method(random.normal(car, 1, (STEPS, 2)))) for car in cars])
    errors = results[:, :, 0] - cars[:, None]
    return np.sqrt(results[0, :, 1]), np.sqrt(np.mean(errors**2, axis=0))


def main() -> None:
    """Compare the two methods."""
    figure = Figure(figsize=(8, 3), layout="constrained")
    for method, axes in zip((naive, ddf_fusion), figure.subplots(1, 2, sharey=True), strict=True):
        reported, true = judged(method)
        print(
            f"{method.__name__:>10}: reports {reported[-1]:.2f} m, and is off by {true[-1]:.2f} m"
        )
        axes.plot(range(1, STEPS + 1), true, "k", label="true RMS error")
        axes.plot(range(1, STEPS + 1), reported, "o", label="reported standard deviation")
        axes.set(title=method.__name__, xlabel="exchanges", ylim=(0, 0.8))
    figure.axes[0].set_ylabel("metres")
    figure.axes[1].legend(frameon=False)
    figure.savefig("naive_fusion.png", dpi=100)


if __name__ == "__main__":
    main()
