# What a holder has of one robot's log. Segment n has the readings of the steps from n L up to
# (n + 1) L, where L is the whole number of steps nearest to a second, and at least 1.
# A set of segments is a rising list of bounds: [2, 4, 7, 8] holds 2, 3 and 7.

string cluster      # The first variable of the clusters that the readings are about.
string robot        # The robot that measured.
int64 start         # The step at which that robot last started, or -2^63 if that is unknown.
int64[] complete    # The segments that the holder has whole.
int64[] listed      # The newest of those, and the segments that it has in part.
uint32[] checksums  # For each listed segment.
int64[] wanted      # The segments that it asks the receiver for.
