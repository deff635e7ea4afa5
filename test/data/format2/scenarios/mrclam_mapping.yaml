# For any UTIAS MRCLAM recording: five robots map the landmarks together, each with its own pose.
#   ddf-fusion replay mrclam_mapping FOLDER
dt: 0.1
fusion: federated

variables:
  pose1: &pose
    model: unicycle
    process_variance: [6e-5, 6e-5, 4e-4]
    prior: {mean: [0, 0, 0], variance: 1e-4}  # The recording gives the mean.
  pose2: *pose
  pose3: *pose
  pose4: *pose
  pose5: *pose
  landmark6: &landmark {model: constant, prior: {mean: [0, 0], variance: 100}}
  landmark7: *landmark
  landmark8: *landmark
  landmark9: *landmark
  landmark10: *landmark
  landmark11: *landmark
  landmark12: *landmark
  landmark13: *landmark
  landmark14: *landmark
  landmark15: *landmark
  landmark16: *landmark
  landmark17: *landmark
  landmark18: *landmark
  landmark19: *landmark
  landmark20: *landmark

robots:
  robot1:
    variables: [
      pose1, landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12,
      landmark13, landmark14, landmark15, landmark16, landmark17, landmark18, landmark19,
      landmark20]
    sensors:
      wheels: {model: odometry, targets: [pose1]}
      camera: &camera
        model: range_bearing
        pose: pose1
        variance: [0.0288, 0.0018]  # Twice (0.12 m, 0.03 rad)^2, as successive errors are alike.
        outlier_threshold: 3
        targets: [
          landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12,
          landmark13, landmark14, landmark15, landmark16, landmark17, landmark18, landmark19,
          landmark20]
  robot2:
    variables: [
      pose2, landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12,
      landmark13, landmark14, landmark15, landmark16, landmark17, landmark18, landmark19,
      landmark20]
    sensors:
      wheels: {model: odometry, targets: [pose2]}
      camera: {<<: *camera, pose: pose2}
  robot3:
    variables: [
      pose3, landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12,
      landmark13, landmark14, landmark15, landmark16, landmark17, landmark18, landmark19,
      landmark20]
    sensors:
      wheels: {model: odometry, targets: [pose3]}
      camera: {<<: *camera, pose: pose3}
  robot4:
    variables: [
      pose4, landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12,
      landmark13, landmark14, landmark15, landmark16, landmark17, landmark18, landmark19,
      landmark20]
    sensors:
      wheels: {model: odometry, targets: [pose4]}
      camera: {<<: *camera, pose: pose4}
  robot5:
    variables: [
      pose5, landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12,
      landmark13, landmark14, landmark15, landmark16, landmark17, landmark18, landmark19,
      landmark20]
    sensors:
      wheels: {model: odometry, targets: [pose5]}
      camera: {<<: *camera, pose: pose5}

links:
  - [robot1, robot2]
  - [robot2, robot3]
  - [robot3, robot4]
  - [robot4, robot5]
