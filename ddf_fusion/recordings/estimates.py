"""Estimates as JSON Lines."""

import json

from ddf_fusion.fusion.types.estimates import Estimate


def estimate_line(estimate: Estimate) -> str:
    """Return one line of an estimates file."""
    record = {
        "time": estimate.time,
        "robot": estimate.robot,
        "variables": estimate.scope.names,
        "sizes": estimate.scope.sizes,
        "mean": estimate.mean.tolist(),
        "covariance": estimate.covariance.tolist(),
        "deflation": estimate.deflation,
        "unknown": sorted(estimate.unknown),
        "suspect": sorted(estimate.suspect),
    }
    if estimate.tracks is not None:
        record["tracks"] = [
            {
                "group": track.group,
                "id": track.id,
                "existence": track.existence,
                "mean": track.mean.tolist(),
                "covariance": track.covariance.tolist(),
            }
            for track in estimate.tracks
        ]
    return json.dumps(record, allow_nan=False) + "\n"
