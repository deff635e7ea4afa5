"""A parked robot whose only position fixes jump by 4 m, beside a post that it never locates."""

import json

from support.driving import driver


def jumping_team():
    post = {"model": "constant", "prior": {"mean": [3, 3], "variance": 100}}
    gps = {"model": "position", "targets": ["pose"], "variance": 0.01}
    gps |= {"message": "PointStamped", "topics": {"pose": "gps/pose"}}
    radio = {"model": "range", "pose": "pose", "targets": ["post"], "variance": 0.01}
    team = driver({"post": post}, gps=gps, radio=radio)
    return team | {"fusion": "pooled"}


def fix_at(step):
    return 4.0 * (step >= 20), 0.0


def write_run(folder, steps=30):
    """Return the scenario's file and the log's."""
    rows = ["time,robot,sensor,target,z1,z2"]
    for step in range(steps):
        x, y = fix_at(step)
        rows += [f"{step / 10},a,wheels,pose,0,0", f"{step / 10},a,gps,pose,{x},{y}"]
    (folder / "jump.yaml").write_text(json.dumps(jumping_team()))
    (folder / "jump.csv").write_text("\n".join(rows))
    return folder / "jump.yaml", folder / "jump.csv"
