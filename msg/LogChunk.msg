# One part of one segment of a robot's log. See LogDigest.

string cluster
string robot
int64 start      # As in LogDigest if the segment is complete, and otherwise -2^63.
int64 segment
uint32 checksum  # Of the readings in all the parts.
uint16 part
uint16 parts

# As in Pool, except that a source is the CRC-32 of SENSOR/TARGET. If an earlier source of the
# robot, in sorted order, has that number, it takes the next that is free.
float64[] stamps
uint16[] counts
uint32[] sources
uint8[] extras
float64[] values
float64[] covariances
