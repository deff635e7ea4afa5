# For any UTIAS MRCLAM recording: five robots sight each other, and only robot 1 uses the landmarks.
#   ddf-fusion replay mrclam_cooperative FOLDER
dt: 0.1
fusion: pooled

variables:
  pose1: &pose
    model: unicycle
    process_variance: [6e-5, 6e-5, 4e-4]
    prior: {mean: [0, 0, 0], variance: 1e-4}  # The recording gives the mean.
  pose2: *pose
  pose3: *pose
  pose4: *pose
  pose5: *pose

# The recording gives their positions.
landmarks: [
  landmark6, landmark7, landmark8, landmark9, landmark10, landmark11, landmark12, landmark13,
  landmark14, landmark15, landmark16, landmark17, landmark18, landmark19, landmark20]

robots:
  robot1:
    variables: &poses [pose1, pose2, pose3, pose4, pose5]
    sensors:
      wheels: &wheels
        model: odometry
        targets: [pose1]
        # It is the commanded velocity. All five robots reach about 94 % of it, 0.2 s later.
        scale: [0.93, 0.94]
        delay: 0.2
        max_speed: 0.1
        max_turn_rate: 0.6
      camera: &camera
        model: range_bearing
        pose: pose1
        variance: [0.0288, 0.0018]  # Twice (0.12 m, 0.03 rad)^2, as successive errors are alike.
        outlier_threshold: 3
        targets: [
          pose2, pose3, pose4, pose5, landmark6, landmark7, landmark8, landmark9, landmark10,
          landmark11, landmark12, landmark13, landmark14, landmark15, landmark16, landmark17,
          landmark18, landmark19, landmark20]
  robot2:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose2]}
      camera: {<<: *camera, pose: pose2, targets: [pose1, pose3, pose4, pose5]}
  robot3:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose3]}
      camera: {<<: *camera, pose: pose3, targets: [pose1, pose2, pose4, pose5]}
  robot4:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose4]}
      camera: {<<: *camera, pose: pose4, targets: [pose1, pose2, pose3, pose5]}
  robot5:
    variables: *poses
    sensors:
      wheels: {<<: *wheels, targets: [pose5]}
      camera: {<<: *camera, pose: pose5, targets: [pose1, pose2, pose3, pose4]}

links: [[robot1, robot2], [robot2, robot3], [robot3, robot4], [robot4, robot5]]
