"""Other libraries' trackers, given every camera's scans. Each yields its tracks after each step."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timezone

import numpy as np

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array

Steps = Sequence[Sequence[Measurement]]
Found = dict[str, tuple[Array, Array]]


def stone_soup(steps: Steps) -> Iterator[Found]:
    """A Kalman filter with global nearest neighbours, as in Stone Soup's tutorial."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.error import CovarianceBasedDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.2)] * 2)
    sensor = LinearGaussian(4, (0, 2), 0.05 * np.eye(2))
    updater = KalmanUpdater(sensor)
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), missed_distance=3)
    )
    deleter = CovarianceBasedDeleter(0.2, mapping=[0, 2])
    prior = GaussianState(np.zeros((4, 1)), np.diag([0, 0.5, 0, 0.5]))
    initiator = MultiMeasurementInitiator(
        prior_state=prior,
        measurement_model=sensor,
        deleter=deleter,
        data_associator=associator,
        updater=updater,
        min_points=4,
    )
    tracker = MultiTargetTracker(initiator, deleter, None, associator, updater)
    for scans in steps:
        for scan in scans:
            time = datetime.fromtimestamp(scan.time, timezone.utc)
            found = {
                Detection(point, timestamp=time, measurement_model=sensor) for point in scan.value
            }
            tracker.update_tracker(time, found)
        yield {t.id: (np.ravel(t.mean)[::2], np.array(t.covar)[::2, ::2]) for t in tracker.tracks}


def norfair(steps: Steps) -> Iterator[Found]:
    """It has no covariance to give, and takes each scan for a frame."""
    from norfair import Detection, Tracker

    tracker = Tracker("euclidean", 0.7, hit_counter_max=8, initialization_delay=3)
    for scans in steps:
        for scan in scans:
            tracker.update([Detection(point[None]) for point in scan.value])
        yield {str(t.id): (t.estimate[0], np.eye(2)) for t in tracker.get_active_objects()}
