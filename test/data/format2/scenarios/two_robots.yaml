# Two robots follow one person, as a starting point for your own team.
# Copy it to each robot, and run there:
#   ros2 launch ddf_fusion robot.launch.py robot:=left scenario:=two_robots.yaml
dt: 0.1
fusion: federated
frame: map

variables:
  person:
    model: constant_velocity
    acceleration_density: 0.5
    prior: {mean: [0, 0, 0, 0], variance: [100, 4, 100, 4]}

robots:
  left:
    variables: [person]
    sensors:
      camera:
        model: position
        targets: [person]
        variance: 0.04  # Used where a message has no covariance of its own.
        outlier_threshold: 4
        message: geometry_msgs/PoseWithCovarianceStamped
        topics: {person: /left/person}
  right:
    variables: [person]
    sensors:
      lidar:
        model: position
        targets: [person]
        variance: 0.01
        message: geometry_msgs/PointStamped
        topics: {person: /right/person}

links:
  - [left, right]
