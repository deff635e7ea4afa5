# What one robot tells one neighbour in one step: factors over their common variables.

uint16 format_version
string sender
int64 step
uint32[6] fingerprint  # Checksums of the scenario's rule, timing, models, team, shares and sensors.

string[] variables
uint16[] sizes         # The number of states in each variable.
Factor[] factors
