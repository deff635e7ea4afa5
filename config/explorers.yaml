# Four robots drive loops that take them out of each other's radio range, and meet again. Only the
# first has GPS. Each keeps what it hears, and passes it on to the next robot that it meets.
dt: 0.1
steps: 900
fusion: pooled
radio_range: 12  # For the simulator. A real radio has its own.

variables:
  pose1: &pose
    model: unicycle
    process_variance: [1e-4, 1e-4, 2e-5]
    prior: {mean: [3, 0, -1.57], variance: [0.01, 0.01, 0.0004]}
    velocity: [1.4, 0.157]  # What the simulator drives: a loop of 18 m across in 40 s.
  pose2: {<<: *pose, prior: {mean: [0, 3, 0], variance: [0.01, 0.01, 0.0004]}}
  pose3: {<<: *pose, prior: {mean: [-3, 0, 1.57], variance: [0.01, 0.01, 0.0004]}}
  pose4: {<<: *pose, prior: {mean: [0, -3, 3.14], variance: [0.01, 0.01, 0.0004]}}

robots:
  robot1:
    variables: &poses [pose1, pose2, pose3, pose4]
    sensors:
      wheels: &wheels {model: odometry, targets: [pose1], max_speed: 1.5}
      gps: {model: position, targets: [pose1], variance: 0.25}
      camera: &camera
        model: range_bearing
        pose: pose1
        targets: [pose2, pose3, pose4]
        variance: [0.01, 0.0004]
        max_range: 8
        timeout: 120  # It is normal to see nobody for a while.
  robot2:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose2]}
      camera: {<<: *camera, pose: pose2, targets: [pose1, pose3, pose4]}
  robot3:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose3]}
      camera: {<<: *camera, pose: pose3, targets: [pose1, pose2, pose4]}
  robot4:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose4]}
      camera: {<<: *camera, pose: pose4, targets: [pose1, pose2, pose3]}

links: all
