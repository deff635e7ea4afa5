# Three robots patrol a hall and track the people in it, whom nobody has listed or labelled. Only the
# first sees the two landmarks. The others find themselves by reading each other's tags.
dt: 0.1
steps: 600
fusion: pooled

groups:
  people:
    model: constant_velocity
    acceleration_density: 0.05
    speed: 0.5
    arrivals: 0.4
    min_members: 3  # The simulator never leaves the hall empty.
    area: [[-10, -6], [10, -6], [10, 6], [-10, 6]]

variables:
  pose1: &pose
    model: unicycle
    process_variance: [2e-5, 2e-5, 2e-5]
    prior: {mean: [-6, -2.5, 0], variance: [0.01, 0.01, 0.001]}
    velocity: [0.5, 0.2]  # What the simulator drives, and reports as odometry.
  pose2: {<<: *pose, prior: {mean: [0, 2.5, 3.14], variance: [0.01, 0.01, 0.001]}}
  pose3: {<<: *pose, prior: {mean: [8.5, 0, 1.57], variance: [0.01, 0.01, 0.001]}}

landmarks: {door: [-10, 4], charger: [-9, -6]}

robots:
  robot1:
    variables: &all [people, pose1, pose2, pose3]
    sensors:
      wheels: {model: odometry, targets: [pose1]}
      camera: &camera
        model: range_bearing
        pose: pose1
        targets: [pose2, pose3, door, charger]
        variance: [0.0025, 0.0004]
        max_range: 12
      lidar: &lidar
        model: body_position
        pose: pose1
        targets: [people]
        variance: 0.01
        max_range: 7
        detection_probability: 0.8
        false_alarms: 0.3
  robot2:
    variables: *all
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      camera: {<<: *camera, pose: pose2, targets: [pose1, pose3]}
      lidar: {<<: *lidar, pose: pose2}
  robot3:
    variables: *all
    sensors:
      wheels: {model: odometry, targets: [pose3]}
      camera: {<<: *camera, pose: pose3, targets: [pose1, pose2]}
      lidar: {<<: *lidar, pose: pose3}

links: [[robot1, robot2], [robot2, robot3]]
