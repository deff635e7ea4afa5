# A robot's replicas of some clusters at a past step: p(x | s) = N(A s + b, C), times a factor
# exp(z's - s'Ls / 2). x and s are offsets from the prior means in the scenario.

uint32 family
int64 step
uint32 first      # The clusters are this one of the family, and those that follow it.
uint32[] digests  # For each cluster.
uint16[] lost     # Which of the cluster's moving variables have yet to be found.

uint16 states     # The length of x.
uint16 statics    # The length of s.
float64[] numbers # For each cluster: [A | b] row by row, the upper triangles of C and L, and z.
