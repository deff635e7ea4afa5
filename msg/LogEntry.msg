# What one robot of an open team has measured since its last entry. Any robot may pass it on.

uint64 run            # The first 8 bytes of the SHA-256 of the announcement, least significant first.
uint32 number         # A run's entries count from 0.
int64 step            # The step at which it was written.
string announcement   # In entry 0: the robot's name and its scenario, as JSON.

# As in Pool. Sources are numbered in the sorted order of the announced (sensor, target).
float64[] stamps
uint16[] counts
uint32[] sources
uint8[] extras
float64[] values
float64[] covariances
string[] teammates    # For each reading of a teammate: its name, or KIND=ID.

Scan[] scans          # Its detectors are numbered in the sorted order of (sensor, group).
uint64 frame          # The frame of the scans' poses. See Broadcast.
