# Four fixed cameras around a room agree on who is where, and learn how far off each of them is.
# The layout is that of the Curtin Multi-Camera data set (J. Ong and others, IEEE TPAMI 44(5), 2022).
#   ddf-fusion replay four_cameras LOG
dt: 0.25
steps: 240
fusion: pooled

groups:
  people: {model: constant_velocity, acceleration_density: 0.2, speed: 0.7, arrivals: 0.08}

# A detector puts a person where the box's lower edge meets the floor, which is at the nearer foot.
# That error, and most of the noise, lie along the line of sight: [along, across].
variables:
  offset1: &offset {model: constant, prior: {mean: [0, 0], variance: [0.04, 0.0025]}}
  offset2: *offset
  offset3: *offset
  offset4: *offset

robots:
  cam1:
    variables: [people, offset1]
    sensors:
      detector: &detector
        model: biased_position
        targets: [people]
        station: [0.214, 3.014]
        bias: offset1
        variance: [0.0625, 0.0144]
        persistent_variance: 0.01  # A person's feet are some 0.1 m from their middle.
        detection_probability: 0.5  # In a crowd, people hide each other.
        false_alarms: 0.3
        coverage: [[2.03, 0], [6.3, 0], [6.3, 3.41], [2.03, 3.41]]
  cam2:
    variables: [people, offset2]
    sensors:
      detector: {<<: *detector, station: [7.165, 3.378], bias: offset2}
  cam3:
    variables: [people, offset3]
    sensors:
      detector: {<<: *detector, station: [7.592, 0.397], bias: offset3}
  cam4:
    variables: [people, offset4]
    sensors:
      detector: {<<: *detector, station: [0.258, 1.266], bias: offset4}

links: [[cam1, cam2], [cam2, cam3], [cam3, cam4], [cam4, cam1]]
