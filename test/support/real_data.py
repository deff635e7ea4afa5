"""Scores an estimates file against the MRCLAM truth, without the package's own metrics."""

from collections import defaultdict

import numpy as np

from support.commands import MRCLAM, read_lines


def assert_meets_the_tracking_targets(out):
    """For tracking.csv: error, coverage, and variance against its open-loop value."""
    truth = {}
    for line in (MRCLAM / "tracking.truth.csv").read_text().splitlines()[1:]:
        time, name, *position = line.split(",")
        truth[float(time), name] = np.array(position, dtype=float)
    motion = np.kron(np.eye(2), [[1, 0.2], [0, 1]])
    open_loop = [np.diag([25, 0.0025, 25, 0.0025])]
    errors, inside = defaultdict(list), defaultdict(list)
    for (time, robot), record in read_lines(out).items():
        while len(open_loop) <= round(time / 0.2):
            open_loop.append(motion @ open_loop[-1] @ motion.T + np.diag([2e-5, 1e-4] * 2))
        mean, covariance = np.array(record["mean"]), np.array(record["covariance"])
        limit = np.r_[np.tile(open_loop[round(time / 0.2)].diagonal(), 2), 0.01, 0.01]
        assert (covariance.diagonal() <= 200 * limit).all()
        for name, rows in (("rover4", [0, 2]), ("rover5", [4, 6])):
            if (time, name) in truth:
                miss = mean[rows] - truth[time, name]
                errors[robot].append(np.hypot(*miss))
                inside[robot].append(
                    miss @ np.linalg.solve(covariance[np.ix_(rows, rows)], miss) < 5.991
                )
    medians = np.array([np.median(found) for found in errors.values()])
    assert len(medians) == 3
    assert medians.max() < 0.20
    assert min(np.mean(found) for found in inside.values()) >= 0.95
    return medians
