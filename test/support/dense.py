"""The paper's rule for `teams.random_team`, in plain dense algebra and without the package."""

import numpy as np
from numpy.linalg import inv
from scipy.linalg import block_diag, eigh

F = np.kron(np.eye(2), [[1, 0.1], [0, 1]])
G = np.kron(np.eye(2), [[0.005], [0.1]])


class Belief:
    def __init__(self, team, names):
        self.names = list(names)
        self.specs = [team["variables"][name] for name in names]
        self.owners = np.repeat(names, [len(spec["prior"]["mean"]) for spec in self.specs])
        priors = [
            (np.array(spec["prior"]["mean"]), spec["prior"]["variance"]) for spec in self.specs
        ]
        self.matrix = inv(block_diag(*(v if np.ndim(v) else v * np.eye(len(m)) for m, v in priors)))
        self.vector = self.matrix @ np.concatenate([mean for mean, _ in priors])

    def picker(self, names):
        return np.vstack([np.eye(len(self.owners))[self.owners == name] for name in names])

    def predict(self):
        moving = ["process_variance" in spec for spec in self.specs]
        pairs = list(zip(moving, self.specs, strict=True))
        motion = block_diag(*(F if moves else np.eye(2) for moves in moving))
        noise = block_diag(
            *(s["process_variance"] if moves else np.zeros((2, 2)) for moves, s in pairs)
        )
        push = np.concatenate(
            [G @ s["acceleration"] if moves else np.zeros(2) for moves, s in pairs]
        )
        mean = motion @ inv(self.matrix) @ self.vector + push
        self.matrix = inv(motion @ inv(self.matrix) @ motion.T + noise)
        self.vector = self.matrix @ mean

    def marginal_information(self, names):
        """Return it padded with zeros to the whole belief's size."""
        if not names:
            return 0
        pick = self.picker(names)
        return pick.T @ inv(pick @ inv(self.matrix) @ pick.T) @ pick

    def filter_conservatively(self, channels):
        sparse, covered = 0, set()
        for channel in channels:
            sparse += self.marginal_information(channel.names)
            sparse -= self.marginal_information(covered & set(channel.names))
            covered |= set(channel.names)
        sparse += self.marginal_information(set(self.names) - covered)
        deflation, mean = eigh(self.matrix, sparse)[0][0], inv(self.matrix) @ self.vector
        self.matrix, self.vector = deflation * sparse, deflation * sparse @ mean
        for channel in channels:
            channel.matrix, channel.vector = deflation * channel.matrix, deflation * channel.vector

    def add(self, pick, matrix, vector):
        self.matrix, self.vector = (
            self.matrix + pick.T @ matrix @ pick,
            self.vector + pick.T @ vector,
        )


def dense_channel_filter(team, log):
    """Return each robot's last belief. It has no guard, so keep the log short."""
    robots = {name: Belief(team, spec["variables"]) for name, spec in team["robots"].items()}
    channels = {}
    for a, b in team["links"]:
        if common := sorted(set(robots[a].names) & set(robots[b].names)):
            channels[a, b], channels[b, a] = Belief(team, common), Belief(team, common)
    for step, measurements in enumerate(log):
        for name, robot in robots.items() if step else ():
            own = [channel for (end, _), channel in channels.items() if end == name]
            for belief in (robot, *own):
                belief.predict()
            if any("process_variance" in spec for channel in own for spec in channel.specs):
                robot.filter_conservatively(own)
        for m in measurements:
            robot, sensor = robots[m.robot], team["robots"][m.robot]["sensors"][m.sensor]
            pick, noise = robot.picker([m.target]), sensor["variance"]
            if "bias" in sensor:
                pick = pick[:: len(pick) // 2] + robot.picker([sensor["bias"]])
            weight = inv(noise if np.ndim(noise) else noise * np.eye(2))
            robot.add(pick, weight, weight @ m.value.ravel())
        news = {}
        for (a, b), channel in channels.items():
            pick, covariance = robots[a].picker(channel.names), inv(robots[a].matrix)
            matrix = inv(pick @ covariance @ pick.T)
            vector = matrix @ pick @ covariance @ robots[a].vector
            news[a, b] = matrix - channel.matrix, vector - channel.vector
        for (a, b), message in news.items():
            names = channels[a, b].names
            for belief in (robots[b], channels[a, b], channels[b, a]):
                belief.add(belief.picker(names), *message)
    return list(robots.values())
