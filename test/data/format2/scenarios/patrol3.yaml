# Three wheeled robots circle a yard. They localise on known posts by range and bearing, and
# track two walkers that each can see only when near.
dt: 0.1
steps: 400
fusion: federated

variables:
  pose1: &pose
    model: unicycle
    process_variance: [1e-4, 1e-4, 5e-5]
    prior: {mean: [-6, -7, 0], variance: [0.04, 0.04, 0.0025]}
    velocity: [0.8, 0.2]  # What the simulator drives, and reports as odometry.
  pose2: {<<: *pose, prior: {mean: [6, -7, 0], variance: [0.04, 0.04, 0.0025]}}
  pose3: {<<: *pose, prior: {mean: [0, 10, 3.1], variance: [0.04, 0.04, 0.0025]}}
  walker1: &walker
    model: constant_velocity
    velocity_decay: 20
    acceleration_density: 0.01
    prior: {mean: [-6, 0.6, 3, 0], variance: [4, 0.04, 4, 0.04]}
  walker2: {<<: *walker, prior: {mean: [7, -0.5, -4, 0.3], variance: [4, 0.04, 4, 0.04]}}

landmarks:
  post1: [-12, -8]
  post2: [12, -8]
  post3: [-7, 10]
  post4: [7, 10]
  post5: [0, -3]

robots:
  robot1:
    variables: [pose1, walker1, walker2]
    sensors:
      wheels: {model: odometry, targets: [pose1]}
      lidar: &lidar
        model: range_bearing
        pose: pose1
        targets: [walker1, walker2, post1, post2, post3, post4, post5]
        variance: [0.04, 0.0004]
        max_range: 9
  robot2:
    variables: [pose2, walker1, walker2]
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      lidar: {<<: *lidar, pose: pose2}
  robot3:
    variables: [pose3, walker1, walker2]
    sensors:
      wheels: {model: odometry, targets: [pose3]}
      lidar: {<<: *lidar, pose: pose3}

links:
  - [robot1, robot2]
  - [robot2, robot3]
