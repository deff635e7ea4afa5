# Six robots in a chain each have a target of their own, and all see the target `common`.
dt: 0.1
steps: 200
fusion: federated

variables:
  common: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target1: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target2: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target3: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target4: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target5: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target6: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  bias1: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias2: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias3: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias4: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias5: {model: constant, prior: {mean: [0, 0], variance: 10}}
  bias6: {model: constant, prior: {mean: [0, 0], variance: 10}}

robots:
  robot1:
    variables: [common, target1, bias1]
    sensors:
      tracker: {model: biased_position, targets: [common, target1], bias: bias1, variance: [1, 10]}
      landmark: {model: direct, targets: [bias1], variance: 3}
  robot2:
    variables: [common, target2, bias2]
    sensors:
      tracker: {model: biased_position, targets: [common, target2], bias: bias2, variance: [3, 3]}
      landmark: {model: direct, targets: [bias2], variance: 3}
  robot3:
    variables: [common, target3, bias3]
    sensors:
      tracker: {model: biased_position, targets: [common, target3], bias: bias3, variance: [4, 4]}
      landmark: {model: direct, targets: [bias3], variance: 3}
  robot4:
    variables: [common, target4, bias4]
    sensors:
      tracker: {model: biased_position, targets: [common, target4], bias: bias4, variance: [10, 1]}
      landmark: {model: direct, targets: [bias4], variance: 3}
  robot5:
    variables: [common, target5, bias5]
    sensors:
      tracker: {model: biased_position, targets: [common, target5], bias: bias5, variance: [2, 6]}
      landmark: {model: direct, targets: [bias5], variance: 3}
  robot6:
    variables: [common, target6, bias6]
    sensors:
      tracker: {model: biased_position, targets: [common, target6], bias: bias6, variance: [6, 2]}
      landmark: {model: direct, targets: [bias6], variance: 3}

links:
  - [robot1, robot2]
  - [robot2, robot3]
  - [robot3, robot4]
  - [robot4, robot5]
  - [robot5, robot6]
