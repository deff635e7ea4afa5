# A hub and five spokes follow two targets that only one spoke, robot2, can see.
dt: 0.1
steps: 200
fusion: federated

variables:
  target1: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  target2: {model: constant_velocity, process_variance: 0.08, prior: {mean: [0, 0, 0, 0], variance: 100}}
  bias2: {model: constant, prior: {mean: [0, 0], variance: 10}}

robots:
  robot1:
    variables: [target1, target2]
  robot2:
    variables: [target1, target2, bias2]
    sensors:
      tracker: {model: biased_position, targets: [target1, target2], bias: bias2, variance: [3, 3]}
      landmark: {model: direct, targets: [bias2], variance: 3}
  robot3:
    variables: [target1, target2]
  robot4:
    variables: [target1, target2]
  robot5:
    variables: [target1, target2]
  robot6:
    variables: [target1, target2]

links:
  - [robot1, robot2]
  - [robot1, robot3]
  - [robot1, robot4]
  - [robot1, robot5]
  - [robot1, robot6]
