# What neighbours exchange under the rule `pooled`, beside Pool, to replicate each other's logs.
# A step may have any number of these. Each is meant to fit one frame of the radio.

uint16 format_version
string sender
int64 step
uint32[6] fingerprint  # As in SubGraph.

LinkStatus[] statuses
LogChunk[] chunks
