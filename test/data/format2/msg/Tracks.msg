# All of a robot's confirmed tracks at one step. One that is no longer listed has ended.

std_msgs/Header header
int64 step
string robot
Track[] tracks
