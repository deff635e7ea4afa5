# Five drones with no GPS and no anchors. The first one's start defines the common frame, and the
# others do not know where they are in it, or which way they face. Each has visual odometry, an
# altimeter and a UWB radio, and a camera that sees the teammates ahead of it.
dt: 0.1
steps: 400
fusion: pooled

variables:
  pose1: &pose
    model: xyz_yaw
    process_variance: [1e-4, 1e-4, 1e-4, 1e-5]
    prior: {mean: [0, -4, 3, 0], variance: 0.0001}
    velocity: [1.2, 0.3, 0, 0.05]  # What the simulator flies: forward, turn, left and up.
  pose2:
    <<: *pose
    prior: &unknown {mean: [0, 0, 4, 0], variance: [16, 16, 1, 3.3]}
    velocity: [1.0, -0.35, 0, 0]
  pose3: {<<: *pose, prior: *unknown, velocity: [1.4, 0.45, 0, 0.1]}
  pose4: {<<: *pose, prior: *unknown, velocity: [0.6, 0.25, 0.8, -0.03]}
  pose5: {<<: *pose, prior: *unknown, velocity: [1.3, -0.22, 0, 0.03]}

tags:  # Each radio's antenna is on a mast behind the drone's centre.
  tag1: {pose: pose1, position: &mast [-0.15, 0, 0.12]}
  tag2: {pose: pose2, position: *mast}
  tag3: {pose: pose3, position: *mast}
  tag4: {pose: pose4, position: *mast}
  tag5: {pose: pose5, position: *mast}

robots:
  drone1:
    variables: &poses [pose1, pose2, pose3, pose4, pose5]
    sensors:
      vio: &vio {model: pose_odometry, targets: [pose1], max_speed: 2}
      altimeter: &altimeter {model: height, targets: [pose1], variance: 0.01}
      uwb: &uwb {model: range, pose: pose1, antenna: *mast, targets: [tag2, tag3], variance: 0.01}
      camera: &camera
        model: azimuth_elevation
        pose: pose1
        targets: [pose2, pose3, pose4, pose5]
        variance: 0.0009
        field_of_view: 1.2
        max_range: 12
        timeout: 60  # It is normal to see nobody for a while.
  drone2:
    variables: *poses
    sensors:
      vio: {<<: *vio, targets: [pose2]}
      altimeter: {<<: *altimeter, targets: [pose2]}
      uwb: {<<: *uwb, pose: pose2, targets: [tag3, tag4]}
      camera: {<<: *camera, pose: pose2, targets: [pose1, pose3, pose4, pose5]}
  drone3:
    variables: *poses
    sensors:
      vio: {<<: *vio, targets: [pose3]}
      altimeter: {<<: *altimeter, targets: [pose3]}
      uwb: {<<: *uwb, pose: pose3, targets: [tag4, tag5]}
      camera: {<<: *camera, pose: pose3, targets: [pose1, pose2, pose4, pose5]}
  drone4:
    variables: *poses
    sensors:
      vio: {<<: *vio, targets: [pose4]}
      altimeter: {<<: *altimeter, targets: [pose4]}
      uwb: {<<: *uwb, pose: pose4, targets: [tag5, tag1]}
      camera: {<<: *camera, pose: pose4, targets: [pose1, pose2, pose3, pose5]}
  drone5:
    variables: *poses
    sensors:
      vio: {<<: *vio, targets: [pose5]}
      altimeter: {<<: *altimeter, targets: [pose5]}
      uwb: {<<: *uwb, pose: pose5, targets: [tag1, tag2]}
      camera: {<<: *camera, pose: pose5, targets: [pose1, pose2, pose3, pose4]}

links: all
