# One Gaussian factor exp(z'x - x'Lx / 2). x stacks the listed variables, each as its offset from
# the prior mean in the scenario.

uint16[] variables            # Indices into SubGraph.variables.
float64[] information_vector  # z
float64[] information_matrix  # The upper triangle of L, row by row.

int64 step                    # The step that it is about. A relayed factor is older than its message.
string origin                 # The robot that made it. Empty means the sender.
bool detour                   # Its usual route is down, so every robot passes it on.
