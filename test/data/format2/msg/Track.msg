# One member of a group, as a robot tracks it.

string group
string id             # The robots of a team agree on it.
float64 existence     # The probability that the member is real and still there.
float64[] mean        # For constant_velocity, [x, vx, y, vy] in the header's frame.
float64[] covariance  # Row by row.
