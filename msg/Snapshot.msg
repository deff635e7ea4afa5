# An open team's joint belief at a past step.

int64 step
int64 count           # How many log entries have gone into it,
uint32 checksum       # and their checksum.
uint64 frame          # See Broadcast.

# The rest is empty where a snapshot is only offered.
uint64[] runs         # The team's members,
int64[] heard         # and the step of each one's last entry.
string[] variables
uint16[] sizes
string[] unknown
float64[] mean
float64[] covariance  # The upper triangle, row by row.
