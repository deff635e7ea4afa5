# Every key, every model with each of its own settings, and every message type.
dt: 0.1
steps: 10
fusion: pooled
send_period: 0.2
summary_period: 0.4
lag: 0.5
start_time: 0
replay_from_first_stamp: false
frame: world
datum: {latitude: 48.1, longitude: 11.6, altitude: 520, yaw: 0.1}
landmarks: {post: [5, 5], mast: [-5, 0, 0.5]}

groups:
  people:
    model: constant_velocity
    acceleration_density: 0.2
    velocity_decay: 20
    speed: 1
    arrivals: 0.1
    lifetime: 30
    max_spread: 2
    area: &room [[-9, -9], [9, -9], [9, 9], [-9, 9]]
  carts: {model: constant_velocity, process_variance: 0.01, area: *room}
  cones: {model: constant, area: *room}

variables:
  pose1: {model: unicycle, process_variance: 1e-4, velocity: [0.5, 0.1], prior: {mean: [0, 0, 0], variance: 0.01}}
  pose2:
    model: unicycle
    process_variance: [1e-4, 1e-4, 1e-5]
    velocity: [{time: 0, value: [0.5, 0]}, {time: 10, value: [0, 0.2]}]
    prior: {mean: [3, 0, 0], variance: 0.01}
  pose3: {model: unicycle, process_variance: 1e-4, prior: {mean: [0, 3, 0], variance: 0.01}}
  car:
    model: constant_velocity
    acceleration_density: 0.5
    velocity_decay: 10
    acceleration: [{time: 0, value: [0.1, 0]}]
    prior: {mean: [2, 0, 4, 0], variance: [1, 1, 1, 1]}
    shares: {a: 0.7}
  drone: {model: constant_velocity, process_variance: 0.01, acceleration: [0, 0, 0.1], prior: {mean: [0, 0, 0, 0, 5, 0], variance: 1}}
  offset: {model: constant, prior: {mean: [0, 0], variance: [[1, 0.1], [0.1, 1]]}}
  stretch: {model: constant, prior: {mean: [0], variance: 0.01}}

robots:
  a:
    variables: [people, carts, cones, pose1, pose2, car, drone, offset, stretch]
    tf_namespace: /fleet/a
    interest: *room
    sensors:
      wheels:
        model: odometry
        targets: [pose1]
        message: nav_msgs/Odometry
        topics: {pose1: odom}
        frame: base_footprint
        gyro: imu
        timeout: 3
        max_speed: 2
        max_turn_rate: 2
        scale: [1.1, 0.9]
        delay: 0.1
      amcl: {model: localizer, targets: [pose1], variance: 0.01, message: geometry_msgs/PoseWithCovarianceStamped, topics: {pose1: amcl_pose}}
      survey: {model: direct, targets: [offset], variance: 0.01, visible: {offset: [[0, 5]]}}
      radar: {model: position, targets: [drone], variance: 1, outlier_threshold: 4, message: geometry_msgs/PointStamped, topics: {drone: drone}, mount: [0, 0, 1, 0, 0, 0.1]}
      ceiling:
        model: biased_position
        targets: [people, carts, cones]
        bias: offset
        variance: [0.04, 0.01]
        detection_probability: 0.8
        false_alarms: 0.2
        persistent_variance: 0.01
        coverage: *room
        station: [-9, -9]
        min_score: 0.5
        classes: [person]
        message: vision_msgs/Detection3DArray
        topics: {people: people, carts: carts, cones: cones}
      camera: {model: range_bearing, pose: pose1, targets: [car, post], bias: stretch, variance: [0.01, 0.001], min_range: 0.1, max_range: 20, field_of_view: 3, message: vision_msgs/Detection3DArray, topics: {car: objects, post: objects}, ids: {car: 7}}
      radio: {model: range, pose: pose1, targets: [post], bias: stretch, antenna: [0.1, 0], variance: 0.01, min_range: 0.1, max_range: 20, field_of_view: 3, message: sensor_msgs/Range, topics: {post: range}}
      tags: {model: relative_pose, pose: pose1, targets: [pose2], tag: [-0.2, 0, 3.14], variance: 0.01, min_range: 0.1, max_range: 20, field_of_view: 3, target_frames: {pose2: tag2}}
  b:
    variables: [people, pose2, car]
    sensors:
      wheels: {model: odometry, targets: [pose2], message: geometry_msgs/TwistStamped, topics: {pose2: twist}}
      gps: {model: position, targets: [pose2], antenna: [0.2, 0], variance: 1, message: sensor_msgs/NavSatFix, topics: {pose2: fix}}
      tower: {model: bearing, pose: mast, targets: [car], variance: 0.001, min_range: 0.1, max_range: 20, field_of_view: 3, message: geometry_msgs/PoseStamped, topics: {car: car}}
      lidar: {model: body_position, pose: pose2, targets: [people], variance: 0.01, min_range: 0.1, max_range: 8, field_of_view: 3, message: geometry_msgs/PoseArray, topics: {people: detections}}
  c:
    variables: [pose3]
    sensors:
      wheels: {model: odometry, targets: [pose3], message: geometry_msgs/TwistWithCovarianceStamped, topics: {pose3: twist}}

links: [[a, b]]
