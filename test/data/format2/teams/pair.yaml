# Two robots with poses, named targets and a group. Each sees one target that the other does not.
dt: 0.1
fusion: pooled

groups:
  people:
    model: constant_velocity
    acceleration_density: 0.05
    speed: 0.5
    arrivals: 0.5
    area: [[-6, -6], [6, -6], [6, 6], [-6, 6]]

variables:
  pose1: &pose
    model: unicycle
    process_variance: 1e-4
    prior: {mean: [0, 0, 0], variance: [0.01, 0.01, 0.001]}
    velocity: [0.5, 0.2]
  pose2: {<<: *pose, prior: {mean: [0, -2, 0], variance: [0.01, 0.01, 0.001]}}
  box: &thing {model: constant_velocity, acceleration_density: 0.1, prior: {mean: [0, 0, 0, 0], variance: [25, 1, 25, 1]}}
  cart: *thing

robots:
  left:
    variables: &all [people, pose1, pose2, box, cart]
    sensors:
      wheels: {model: odometry, targets: [pose1], message: nav_msgs/Odometry, topics: {pose1: odom}}
      camera: {model: position, targets: [box], variance: 0.01}
      lidar: &lidar
        model: body_position
        pose: pose1
        targets: [people]
        variance: 0.01
        max_range: 7
        message: geometry_msgs/PoseArray
        topics: {people: detections}
  right:
    variables: *all
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      camera: {model: position, targets: [cart], variance: 0.01}
      tags: {model: relative_pose, pose: pose2, targets: [pose1], variance: [0.01, 0.01, 0.003]}
      lidar: {<<: *lidar, pose: pose2}

links: [[left, right]]
