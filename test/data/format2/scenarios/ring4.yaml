# Four robots in a ring share one target with each neighbour, and all four share target5.
dt: 0.1
steps: 200
fusion: federated

variables:
  target1: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target2: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target3: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target4: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target5: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  bias1: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias2: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias3: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias4: {model: constant, prior: {mean: [0, 0], variance: 10}}

robots:
  robot1:
    variables: [target1, target2, target5, bias1]
    sensors:
      tracker: {model: biased_position, targets: [target1, target2, target5], bias: bias1, variance: [1, 10]}
      landmark: {model: direct, targets: [bias1], variance: 3}
  robot2:
    variables: [target2, target3, target5, bias2]
    sensors:
      tracker: {model: biased_position, targets: [target2, target3, target5], bias: bias2, variance: [3, 3]}
      landmark: {model: direct, targets: [bias2], variance: 3}
  robot3:
    variables: [target3, target4, target5, bias3]
    sensors:
      tracker: {model: biased_position, targets: [target3, target4, target5], bias: bias3, variance: [4, 4]}
      landmark: {model: direct, targets: [bias3], variance: 3}
  robot4:
    variables: [target4, target1, target5, bias4]
    sensors:
      tracker: {model: biased_position, targets: [target4, target1, target5], bias: bias4, variance: [10, 1]}
      landmark: {model: direct, targets: [bias4], variance: 3}

links:
  - [robot1, robot2]
  - [robot2, robot3]
  - [robot3, robot4]
  - [robot4, robot1]
