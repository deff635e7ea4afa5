# What one robot tells one neighbour in one step under the rule `pooled`.
# Sources are numbered in the sorted order of the scenario's (robot, sensor, target).

SubGraph summaries    # Says who sends this and when. Its factors, if any, are about statics.
int64 acknowledged    # The step of the newest message that has come the other way.
int64 first_heard     # That of the first, by which a robot learns that it has restarted.

# The readings that are yet to be acknowledged, in runs that have one stamp.
float64[] stamps
uint16[] counts       # How many readings each run has.
uint16[] ages         # How many steps ago each run was first sent.
uint32[] sources      # For each reading.
uint8[] extras        # For each reading: 1 if it has a covariance, plus 2 if it has a sideways speed.
                      # Odometry adds 4 to say "still parked", and 8 to give the pose itself anew.
                      # With 4, the values are the speeds at which it may be moving, and are zero if it is parked.
float64[] values
float64[] covariances # Upper triangles, row by row.

uint16 digest_age     # How many steps before this message the digests hold.
uint32[] digests      # For each family that the link carries, a checksum of the readings in it.
Checkpoint[] checkpoints

Sightings[] sightings # One, if the link carries a group's detections.
