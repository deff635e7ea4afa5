# Two vehicles drive past three watchers, in opposite directions. Each watcher sees a vehicle for
# a third of the way, and follows it for the rest through its neighbours.
dt: 0.1
steps: 300
fusion: federated

variables:
  eastbound:
    model: constant_velocity
    acceleration_density: 0.05
    prior: {mean: [-45, 3, -4, 0], variance: [25, 0.04, 4, 0.04]}
    acceleration:
      - {time: 10, value: [0, 0.2]}
      - {time: 14, value: [0, -0.2]}
      - {time: 18, value: [0, 0]}
  westbound:
    model: constant_velocity
    acceleration_density: 0.05
    prior: {mean: [45, -3, 8, 0], variance: [25, 0.04, 4, 0.04]}
  bias1: {model: constant, prior: {mean: [0, 0], variance: 1}}
  bias2: {model: constant, prior: {mean: [0, 0], variance: 1}}
  bias3: {model: constant, prior: {mean: [0, 0], variance: 1}}

robots:
  robot1:
    variables: [eastbound, westbound, bias1]
    sensors:
      tracker:
        model: biased_position
        targets: [eastbound, westbound]
        bias: bias1
        variance: 1
        visible: {eastbound: [[0, 11]], westbound: [[19, 30]]}
      landmark: {model: direct, targets: [bias1], variance: 1}
  robot2:
    variables: [eastbound, westbound, bias2]
    sensors:
      tracker:
        model: biased_position
        targets: [eastbound, westbound]
        bias: bias2
        variance: 1
        visible: {eastbound: [[9, 21]], westbound: [[9, 21]]}
      landmark: {model: direct, targets: [bias2], variance: 1}
  robot3:
    variables: [eastbound, westbound, bias3]
    sensors:
      tracker:
        model: biased_position
        targets: [eastbound, westbound]
        bias: bias3
        variance: 1
        visible: {eastbound: [[19, 30]], westbound: [[0, 11]]}
      landmark: {model: direct, targets: [bias3], variance: 1}

links:
  - [robot1, robot2]
  - [robot2, robot3]
