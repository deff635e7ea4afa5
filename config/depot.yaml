# Robots come and go, and each loads this one file. None knows where it starts or who else is
# there. The first finds itself by two docks, and the others are found by their teammates too.
team: depot
dt: 0.1
steps: 600

landmarks:
  dock1: [-6, 4]
  dock2: [-7, -2]

self:
  pose: {model: unicycle, process_variance: [1e-4, 1e-4, 2e-5]}
  sensors:
    wheels: {model: odometry, targets: [self], max_speed: 1.2}
    camera:
      model: range_bearing
      pose: self
      targets: [teammates, dock1, dock2]
      variance: [0.01, 0.0004]
      max_range: 9
      timeout: 120  # It is normal to see nobody for a while.

# Only the simulator reads the rest.
simulated:
  robot1: {start: [-2, -2, 0], velocity: [0.6, 0.2]}
  robot2: {start: [5, 3, 3.14], velocity: [0.7, 0.25], running: [[5, 30], [40, 1e6]]}
  robot3: {start: [8, -3, 1.57], velocity: [0.8, 0.25], running: [[12, 1e6]]}
  robot4: {start: [1, 6, 0], velocity: [0.6, -0.2], running: [[20, 45]]}
  robot5: {start: [2, -6, 0], velocity: [0.7, 0.2], running: []}  # This one is yours to start.
