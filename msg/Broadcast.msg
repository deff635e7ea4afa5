# What a robot of an open team says on the team's topic.

uint16 format_version
string sender
string receiver         # Empty in the one message that each sending step has. Others are answers.
uint64 run              # The sender's. See LogEntry.
int64 step

LogEntry[] entries
LogRange[] offers       # What the sender has: always of its own run, and now and then of all.
LogRange[] requests

Snapshot[] snapshots    # At most one. In an answer it is whole, and otherwise an offer of the oldest.
string snapshot_server  # The robot that is asked for its last snapshot up to
int64 snapshot_step     # this step, if any is.

uint64 frame            # 0 for the scenario's frame, or else the run whose odometry gives the frame.
Roster[] rosters
