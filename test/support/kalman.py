"""The textbook Kalman filter of `teams.watchers`, written without the package."""

import numpy as np

H = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0]])
NOISE = 0.01 * np.eye(4)


def motion(dt):
    return np.kron(np.eye(2), [[1, dt], [0, 1]])


def kalman(sightings, last_step, process_noise=NOISE):
    """Return the mean and covariance at `last_step`, from sightings stamped on the steps."""
    mean, covariance = np.zeros(4), 100 * np.eye(4)
    for step in range(last_step + 1):
        if step:
            mean = motion(0.1) @ mean
            covariance = motion(0.1) @ covariance @ motion(0.1).T + process_noise
        for seen in (s for s in sightings if round(s.time / 0.1) == step):
            noise = 0.25 * np.eye(2) if seen.covariance is None else seen.covariance
            gain = covariance @ H.T @ np.linalg.inv(H @ covariance @ H.T + noise)
            mean = mean + gain @ (seen.value - H @ mean)
            covariance = covariance - gain @ H @ covariance
    return mean, covariance


def assert_is_kalman(estimate, sightings, tolerance=1e-8):
    mean, covariance = kalman(sightings, estimate.step)
    np.testing.assert_allclose(estimate.mean, mean, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(estimate.covariance, covariance, rtol=tolerance, atol=tolerance)
