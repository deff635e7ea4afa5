# The sensor models that no ready scenario has. The second robot does not know where it starts.
dt: 0.1
fusion: pooled

variables:
  pose1: &pose
    model: unicycle
    process_variance: 1e-4
    prior: {mean: [0, 0, 0], variance: [0.01, 0.01, 0.001]}
    velocity: [1, 0.3]
  pose2: {<<: *pose, prior: {mean: [2, -3, 0], variance: [9, 9, 2]}}
  walker: {model: constant_velocity, acceleration_density: 0.05, prior: {mean: [4, 0, 4, 0], variance: [0.25, 0.1, 0.25, 0.1]}}
  delay: {model: constant, prior: {mean: [0], variance: 0.09}}

landmarks: {north: [0, 12], east: [12, 0], mast: [-8, -6, 0.5]}

robots:
  left:
    variables: [pose1, pose2, walker, delay]
    sensors:
      wheels: {model: odometry, targets: [pose1], scale: [0.8, 1.25]}
      amcl: {model: localizer, targets: [pose1], variance: [0.04, 0.04, 0.003]}
      radio: {model: range, pose: pose1, targets: [walker, north], bias: delay, antenna: [0.4, -0.3], variance: 0.01}
      tags: {model: relative_pose, pose: pose1, targets: [pose2], tag: [-0.4, 0.3, 0.5], variance: [0.01, 0.01, 0.003]}
  right:
    variables: [pose1, pose2, walker]
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      gps: {model: position, targets: [pose2], antenna: [0.5, 0.3], variance: 0.09}
      camera: {model: bearing, pose: pose2, targets: [north, east], variance: 0.0004}
      tower: {model: range_bearing, pose: mast, targets: [walker], variance: [0.04, 0.0004]}

links: [[left, right]]
