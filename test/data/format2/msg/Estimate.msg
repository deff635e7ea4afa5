# A robot's joint belief over its variables.

std_msgs/Header header
int64 step
string robot

string[] variables
uint16[] sizes
float64[] mean
float64[] covariance  # Row by row.
float64 deflation     # 1 where the rule has none.
