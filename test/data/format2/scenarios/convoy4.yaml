# Four robots drive circles in a field, and find themselves by seeing each other. Only the first has
# GPS. Each reads the tags of those that come within 10 m.
dt: 0.1
steps: 400
fusion: pooled

variables:
  pose1: &pose
    model: unicycle
    process_variance: [1e-4, 1e-4, 1e-4]
    prior: {mean: [-4, -8, 0], variance: [0.04, 0.04, 0.0025]}
    velocity: [0.8, 0.25]  # What the simulator drives, and reports as odometry.
  pose2: {<<: *pose, prior: {mean: [7, -4, 1.57], variance: [0.04, 0.04, 0.0025]}}
  pose3: {<<: *pose, prior: {mean: [4, 8, 3.14], variance: [0.04, 0.04, 0.0025]}}
  pose4: {<<: *pose, prior: {mean: [-7, 4, -1.57], variance: [0.04, 0.04, 0.0025]}}

robots:
  robot1:
    variables: &poses [pose1, pose2, pose3, pose4]
    sensors:
      wheels: {model: odometry, targets: [pose1]}
      gps: {model: position, targets: [pose1], variance: 0.25}
      camera: &camera
        model: range_bearing
        pose: pose1
        targets: [pose2, pose3, pose4]
        variance: [0.01, 0.0004]
        max_range: 10
        timeout: 60  # It is normal to see nobody for a while.
  robot2:
    variables: *poses
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      camera: {<<: *camera, pose: pose2, targets: [pose1, pose3, pose4]}
  robot3:
    variables: *poses
    sensors:
      wheels: {model: odometry, targets: [pose3]}
      camera: {<<: *camera, pose: pose3, targets: [pose1, pose2, pose4]}
  robot4:
    variables: *poses
    sensors:
      wheels: {model: odometry, targets: [pose4]}
      camera: {<<: *camera, pose: pose4, targets: [pose1, pose2, pose3]}

links: [[robot1, robot2], [robot2, robot3], [robot3, robot4], [robot4, robot1]]
