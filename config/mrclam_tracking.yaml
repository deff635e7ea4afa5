# For any UTIAS MRCLAM recording: robots 1 to 3 localise on known landmarks, and track 4 and 5.
#   ddf-fusion replay mrclam_tracking FOLDER
# The process noise and the calibration are what ddf-fusion tune learns from recording 6. The slow
# errors that it finds are left in the cameras' variance, so that every rule can run this.
dt: 0.1
fusion: federated

variables:
  pose1: &pose
    model: unicycle
    process_variance: [1.24e-4, 1.24e-4, 1.48e-4]
    prior: {mean: [0, 0, 0], variance: 1e-4}  # The recording gives the mean.
  pose2: *pose
  pose3: *pose
  rover4: &rover
    model: constant_velocity
    velocity_decay: 25  # These robots keep their velocity for about so many seconds.
    acceleration_density: 5.06e-4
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
      wheels: {model: odometry, targets: [pose1], scale: [1, 0.919], delay: 0.189}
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
      wheels: {model: odometry, targets: [pose2], scale: [1, 0.858], delay: 0.194}
      camera: {<<: *camera, pose: pose2}
  robot3:
    variables: [pose3, rover4, rover5]
    sensors:
      wheels: {model: odometry, targets: [pose3], scale: [1, 0.886], delay: 0.214}
      camera: {<<: *camera, pose: pose3}

links:
  - [robot1, robot2]
  - [robot2, robot3]
