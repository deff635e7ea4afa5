"""How logs/, bags/, poses/, links/ and expected/ were made. It is a record; do not run it again.

It ran with commit 2a237d8 and the folder test/ on PYTHONPATH, and that commit's folder as argument.
"""

import csv, gzip, json, os, re, shutil, signal, subprocess, sys, tempfile, time
from pathlib import Path

os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "17", "COLUMNS": "200"}
os.environ |= {"ROS_HOME": tempfile.mkdtemp(), "OPENBLAS_NUM_THREADS": "1"}

import numpy as np

import ddf_fusion
from ddf_fusion import InputError, load_scenario
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.simulation.world import World, gaussian_noise
from release import accuracy, history, surface, teams
from release.frozen import FORMAT2

RELEASE = Path(sys.argv[1])
assert RELEASE in Path(ddf_fusion.__file__).parents
os.chdir(FORMAT2)
for folder in ("logs", "bags", "poses", "links", "expected"):
    Path(folder).mkdir(exist_ok=True)


def rounded(value, digits=10):
    if isinstance(value, dict):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def save(name, value):
    if name.endswith(".gz"):
        Path(name).write_bytes(gzip.compress(json.dumps(value).encode(), mtime=0))
    else:
        rows = (f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in value.items())
        Path(name).write_text("{\n" + ",\n".join(rows) + "\n}\n")


def write_csv(name, header, rows):
    with open(name, "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def five(values):
    return [round(float(value), 5) for value in values]


# Names.
commands = ["", *"init check schema launch replay simulate analyze graph view demo".split()]
save("expected/flags.json", {c: surface.flags(*c.split()) for c in commands})
save("expected/api.json", {n: surface.description(getattr(ddf_fusion, n)) for n in ddf_fusion.__all__})
fingerprints = {}
for file in sorted(Path("scenarios").glob("*.yaml")):
    fingerprints[file.stem] = {"default": list(load_scenario(file).fingerprint)}
    for rule in RULES:
        try:
            fingerprints[file.stem][rule] = list(load_scenario(file, fusion=rule).fingerprint)
        except InputError:
            pass
save("expected/fingerprints.json", fingerprints)
save("expected/keys.json", {f.stem: list(load_scenario(f).fingerprint) for f in sorted(Path("teams").glob("*.yaml"))})

# Logs: the scenario, the number of steps and the seed.
LOGS = {
    "hand_down": ("scenarios/hand_down.yaml", 36, 1),
    "ring4": ("scenarios/ring4.yaml", 12, 1),
    "convoy4": ("scenarios/convoy4.yaml", 50, 1),
    "patrol3": ("scenarios/patrol3.yaml", 30, 1),
    "beacons": ("teams/beacons.yaml", 50, 1),
    "four_cameras": ("scenarios/four_cameras.yaml", 36, None),
    "warehouse": ("scenarios/warehouse.yaml", 50, None),
}


def world_of(name, seed):
    file = LOGS[name][0]
    # More people than the scenario expects, so that a short run has several.
    changes = {"groups": {"people": {"arrivals": 1.2}}} if name == "four_cameras" else {}
    scenario = load_scenario(file, **changes)
    return scenario, World(scenario, gaussian_noise(seed))


for name, (file, steps, seed) in LOGS.items():
    if seed is None:
        seed = next(s for s in range(1, 99) if 4 <= len(world_of(name, s)[1].members) <= 6)
    (scenario, world), rows, truth = world_of(name, seed), [], []
    for step in range(steps):
        now = round(step * scenario.dt, 5)
        for m in world.measure():
            own, stamp = ["", "", ""], now
            values = np.reshape(m.value, (-1, 2)) if m.target == "people" else [np.ravel(m.value)]
            if name == "hand_down" and m.sensor == "cam":
                own = [0.3, 0.1, 0.2] if step % 3 == 1 else own
                stamp = round(now - 0.03, 5) if step % 4 == 2 and m.robot == "r2" else now
            if name == "convoy4" and m.sensor == "wheels":
                values = [[*values[0], 0.0]] if m.robot == "robot3" else values
            if name == "warehouse" and m.target == "people" and step % 3 == 1:
                own = [0.012, 0.002, 0.011]
            if m.sensor == "amcl" and step % 5:
                continue
            for value in values if len(values) else [[]]:
                rows.append([stamp, m.robot, m.sensor, m.target, *(five(value) + [""] * 3)[:3], *own])
        places = scenario.positions(world.truth(scenario.scope)[:, 0]) | world.members
        truth += [[now, n, *five(p)] for n, p in places.items() if len(p) == 2]
        world.advance()
    write_csv(f"logs/{name}.csv", "time,robot,sensor,target,z1,z2,z3,r11,r12,r22", rows)
    write_csv(f"logs/{name}.truth.csv", "time,variable,p1,p2", truth)

# Bags and the pose file.
if not Path("bags/pair").exists():
    launch = "launch teams/pair.yaml --steps 15 --seed 3 --speed 0 --record bags/pair".split()
    subprocess.run([sys.executable, "-m", "ddf_fusion", *launch], check=True)
    launch = "launch scenarios/hand_down.yaml --steps 6 --speed 0 --record bags/hand_down".split()
    subprocess.run([sys.executable, "-m", "ddf_fusion", *launch], check=True)
if not Path("bags/left").exists():
    from geometry_msgs.msg import Pose, PoseArray
    from nav_msgs.msg import Odometry
    from rosgraph_msgs.msg import Clock

    from ddf_fusion.ros.robot.conversion import stamp
    from support.probe import Probe

    probe = Probe()
    words = "-m ddf_fusion.ros.main robot_node --robot=left --ros-args -p scenario:=teams/pair.yaml"
    node = subprocess.Popen([sys.executable, *f"{words} -p use_sim_time:=true -p record:=bags/left".split()])
    kinds = {"/clock": Clock, "/left/odom": Odometry, "/left/detections": PoseArray}
    clock, wheels, lidar = (probe.node.create_publisher(k, t, 10) for t, k in kinds.items())
    probe.until(lambda: all(p.get_subscription_count() for p in (clock, wheels, lidar)) and probe.status("left"))
    truth, random = [], np.random.default_rng(1)
    for step in range(32):  # The robot drives along x at 0.5 m/s, past a person who stands at (3, 2).
        odometry, scan, seen = Odometry(child_frame_id="base_link"), PoseArray(), Pose()
        odometry.header.stamp = scan.header.stamp = stamp(step / 10)
        odometry.header.frame_id, scan.header.frame_id = "odom", "base_link"
        odometry.twist.twist.linear.x = 0.5
        seen.position.x, seen.position.y = random.normal([3 - step / 20, 2], 0.1).tolist()
        scan.poses = [seen]
        clock.publish(Clock(clock=stamp(step / 10)))
        time.sleep(0.1)
        wheels.publish(odometry), lidar.publish(scan)
        time.sleep(0.1)
        clock.publish(Clock(clock=stamp(step / 10 + 0.09)))
        time.sleep(0.1)
        truth += [[step / 10, "pose1", step / 20, 0], [step / 10, "people/1", 3, 2]]
    node.send_signal(signal.SIGINT), node.wait(), probe.close()
    write_csv("logs/left.truth.csv", "time,variable,p1,p2", truth)
    (saved,) = Path(os.environ["ROS_HOME"], "ddf_fusion").iterdir()
    shutil.copy(saved, "poses/left.json")

from ddf_fusion.interfaces import cdr
from rosbags.rosbag2 import Reader

scenario, truth = load_scenario("teams/pair.yaml"), []
with Reader("bags/pair") as bag:
    for connection, _, data in bag.messages():
        if connection.topic == "/truth":
            m = cdr.deserialised(data, connection.msgtype, cdr.type_store())
            places = scenario.true_positions(m.variables, m.sizes, m.state)
            truth += [[m.step / 10, name, *five(place)] for name, place in places.items()]
write_csv("logs/pair.truth.csv", "time,variable,p1,p2", truth)

# Commands.
runs, out = {}, Path(os.environ["ROS_HOME"], "out")


def run(command, truth=None):
    printed = surface.ddf_fusion(*command.split(), "--out", out)
    lines = list(map(json.loads, out.read_text().splitlines()))
    runs[command] = entry = {"count": len(lines), "lines": {}, "scores": {}}
    if truth:
        entry |= {"truth": truth, "accuracy": rounded(accuracy.scores(lines, truth), 4)}
        entry["keys"] = list(lines[-1])
        entry["track_keys"] = sorted({key for line in lines for t in line.get("tracks", ()) for key in t})
        print(command, entry["accuracy"])
        return
    times = sorted({line["time"] for line in lines})
    kept = times if command.startswith("analyze") else (times[1], times[-1])
    entry["lines"] = {i: rounded(line) for i, line in enumerate(lines) if line["time"] in kept}
    if "--truth" in command:
        entry["scores"] = surface.table_numbers(printed)


for rule in RULES:
    run(f"replay scenarios/hand_down.yaml logs/hand_down.csv --truth logs/hand_down.truth.csv --fusion {rule}")
run("replay scenarios/hand_down.yaml logs/hand_down.csv --send-period 0.3")
run("replay scenarios/hand_down.yaml logs/hand_down.csv --homogeneous")
run("replay scenarios/hand_down.yaml logs/hand_down.csv --fusion federated --loss 0.3 --seed 2")
run("replay scenarios/hand_down.yaml bags/hand_down")
run("replay scenarios/ring4.yaml logs/ring4.csv --fusion pooled")
run("replay scenarios/chain4.yaml ../format1/logs/chain4.csv --fusion pooled")
run("analyze scenarios/hand_down.yaml --steps 8 --fusion pooled,federated")
for name in ("convoy4", "patrol3", "beacons", "four_cameras", "warehouse"):
    rule = " --fusion pooled" * (name == "patrol3")
    run(f"replay {LOGS[name][0]} logs/{name}.csv --truth logs/{name}.truth.csv{rule}", name)
run("replay teams/pair.yaml bags/pair", "pair")
run("replay teams/pair.yaml bags/left", "left")
save("expected/runs.json.gz", runs)

# Teams of released robots.
cases = {}


def team(name, log, steps=None, restarts=None, placements=(), is_centralized=False, **overrides):
    file, steps = LOGS[log][0], steps or LOGS[log][1]
    overrides["fusion"] = "pooled"
    scenario, random = load_scenario(file, **overrides), np.random.default_rng(2)
    links = [pair for a, b in scenario.topology.links for pair in ((a, b), (b, a))]
    lost = [[step, *link] for step in range(steps) for link in links if restarts and random.random() < 0.2]
    case = {"scenario": file, "overrides": overrides, "log": log, "steps": steps, "lost": lost}
    case |= {"robots": list(scenario.robots), "restarts": restarts or {}, "placements": list(placements)}
    with history.released_robots(RELEASE) as robot:
        robots = {name: robot(name) for name in scenario.robots}
        estimates, arrived = teams.run_team(case, robots)
        case["causes"] = {name: sorted(teams.causes(r.warnings())) for name, r in robots.items()}
    case["is_centralized"] = is_centralized
    case["repairing"] = sorted({sender for _, sender, _, data in arrived if teams.decoded(data).checkpoints})
    case["agreement"] = rounded(accuracy.agreement(estimates), 4)
    if log in ("hand_down", "ring4"):
        kept = [line for i, line in enumerate(estimates) if (steps - 1 - i // len(robots)) % 4 == 0]
        case["estimates"] = rounded(kept)
    else:
        case["scores"] = rounded(accuracy.scores(estimates, log), 4)
    print(name, {key: case.get(key) for key in ("causes", "repairing", "agreement", "scores")})
    cases[name] = case
    for receiver in restarts or ():
        heard = [[data for s, _, to, data in arrived if (s, to) == (step, receiver)] for step in range(steps)]
        save(f"links/{name}.json.gz", heard)


truth = accuracy.truth_of("convoy4")
team("hand_down", "hand_down", 14, is_centralized=True, summary_period=0.1)
team("hand_down.restart", "hand_down", restarts={"r2": 15}, lag=0.4)
team("ring4", "ring4", lag=0.4)
placement = [8, "robot2", "pose2", [*five(truth[0.8]["pose2"]), 1.77], np.diag([0.02, 0.03, 0.01]).tolist()]
team("convoy4", "convoy4", 25, placements=[placement])
team("convoy4.restart", "convoy4", restarts={"robot2": 20}, lag=0.4)
team("beacons", "beacons", 35)
team("four_cameras.restart", "four_cameras", restarts={"cam2": 18})
team("warehouse", "warehouse", 25)
team("warehouse.restart", "warehouse", restarts={"robot2": 20}, lag=0.4)
save("expected/teams.json.gz", cases)
