# Only r1 can measure its sensor's offset, and r2 and r3 have to learn theirs from shared targets.
# At 20 s, r2 loses sight of `a`.
dt: 0.1
steps: 400
fusion: pooled
variables:
  a: &t {model: constant_velocity, acceleration_density: 0.5, prior: {mean: [0,0,0,0], variance: [100,4,100,4]}}
  b: *t
  c: *t
  o1: &o {model: constant, prior: {mean: [0,0], variance: 1}}
  o2: *o
  o3: *o
robots:
  r1:
    variables: [a, o1]
    sensors:
      cam: {model: biased_position, targets: [a], bias: o1, variance: 0.25}
      gps: {model: direct, targets: [o1], variance: 0.01}
  r2:
    variables: [a, b, o2]
    sensors:
      cam: {model: biased_position, targets: [a, b], bias: o2, variance: 0.25, visible: {a: [[0, 20]]}}
  r3:
    variables: [b, c, o3]
    sensors:
      cam: {model: biased_position, targets: [b, c], bias: o3, variance: 0.25}
links: [[r1, r2], [r2, r3]]
