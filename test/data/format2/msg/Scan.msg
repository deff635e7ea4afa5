# All that one sensor detected of a group at one time, on its way between robots.

uint32 detector        # In the sorted order of the scenario's (robot, sensor, group).
float64 stamp
float64[] values       # Two numbers for each detection.
float64[] covariances  # Empty, or four numbers for each detection.
float64[] pose         # For a sensor on an estimated pose: its mean and covariance, 3 + 9 numbers.
