# Some entries of one run of a robot. See LogEntry.

uint64 run
uint32[] numbers  # Pairs of bounds: [2, 4, 7, 8] stands for 2, 3 and 7.
int64 step        # In an offer, the step of the run's newest entry.
string server     # In a request, the robot that is to answer.
