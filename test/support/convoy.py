"""Robots a, b and c in a chain, which drive circles and see each other."""

from support.driving import POSE

STARTS = {"a": [0, 0, 0], "b": [6, 1, 2], "c": [2, 7, -2]}
READS = {
    "range_bearing": [0.01, 4e-4],
    "range": 0.01,
    "bearing": 4e-4,
    "body_position": 0.01,
    "relative_pose": [0.01, 0.01, 4e-4],
}


def convoy(model="range_bearing", gps=True, fusion="pooled"):
    """Each robot's pose has the robot's name. Only `a` may have GPS."""
    motion = {**POSE, "process_variance": 1e-4, "velocity": [0.6, 0.4]}
    variables = {
        name: {**motion, "prior": {"mean": start, "variance": [0.01, 0.01, 0.001]}}
        for name, start in STARTS.items()
    }
    robots = {}
    for name in STARTS:
        others = [other for other in STARTS if other != name]
        sensors = {
            "wheels": {"model": "odometry", "targets": [name]},
            "eye": {"model": model, "pose": name, "targets": others, "variance": READS[model]},
        }
        robots[name] = {"variables": list(STARTS), "sensors": sensors}
    if gps:
        robots["a"]["sensors"]["gps"] = {"model": "position", "targets": ["a"], "variance": 0.04}
    links = [["a", "b"], ["b", "c"]]
    return {"dt": 0.1, "fusion": fusion, "variables": variables, "robots": robots, "links": links}
