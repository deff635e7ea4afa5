# What one robot tells one neighbour about groups in one step.

int64 acknowledged  # The step of the newest of these that has come the other way.
Scan[] scans        # Those that are yet to be acknowledged.
Roster[] rosters
float64[] biases    # Empty, or [information matrix | vector] of the biases that both use, row by row.
