# One measurement of one target, in the sensor's own frame.

builtin_interfaces/Time stamp
string sensor
string target
float64[] value
float64[] covariance  # Row by row. Empty or all zero means the sensor's variance in the scenario.
