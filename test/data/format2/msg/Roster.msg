# A robot's confirmed tracks of one group, as they were at the end of the step before.

string group
float64 stamp
int64[] names
float64[] existence
float64[] means
float64[] covariances  # Row by row, track after track.
