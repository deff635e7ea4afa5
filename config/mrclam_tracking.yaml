# For any UTIAS MRCLAM recording: robots 1 to 3 localise on known landmarks, and track 4 and 5.
#   ddf-fusion replay mrclam_tracking FOLDER
dt: 0.1
fusion: federated

variables:
  pose1: &pose
    model: unicycle
    process_variance: [6e-5, 6e-5, 4e-4]
    prior: {mean: [0, 0, 0], variance: 1e-4}  # The recording gives the mean.
  pose2: *pose
  pose3: *pose
  rover4: &rover
    model: constant_velocity
    # These robots keep their velocity for about 25 s, and its variance is under 0.0025 an axis.
    velocity_decay: 25
    acceleration_density: 2e-4  # 2 * 0.0025 / 25
    prior: {mean: [0, 0, 0, 0], variance: [25, 0.0025, 25, 0.0025]}
  rover5: *rover

# The recording gives their positions.
landmarks: [
  landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12, landmark13,
  landmark14, landmark15, landmark16, landmark17, landmark18, landmark19, landmark20]

robots:
  robot1:
    variables: [pose1, rover4, rover5]
    sensors:
      wheels: {model: odometry, targets: [pose1]}
      camera: &camera
        model: range_bearing
        pose: pose1
        variance: [0.0288, 0.0018]  # Twice (0.12 m, 0.03 rad)^2, as successive errors are alike.
        outlier_threshold: 3
        targets: [
          rover4, rover5, landmark6, landmark7, landmark8, landmark9, landmark10, landmark11,
          landmark12, landmark13, landmark14, landmark15, landmark16, landmark17, landmark18,
          landmark19, landmark20]
  robot2:
    variables: [pose2, rover4, rover5]
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      camera: {<<: *camera, pose: pose2}
  robot3:
    variables: [pose3, rover4, rover5]
    sensors:
      wheels: {model: odometry, targets: [pose3]}
      camera: {<<: *camera, pose: pose3}

links:
  - [robot1, robot2]
  - [robot2, robot3]
