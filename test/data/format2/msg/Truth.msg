# The simulator's true state. It has no variables when a log is being played.

std_msgs/Header header
int64 step
bool last  # The run ends with this step.

string[] variables
uint16[] sizes
float64[] state
