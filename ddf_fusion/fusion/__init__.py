"""The `Agent`, its parts, and the fusion rules.

Inside an agent, and in its messages, each variable is held as its offset from its prior mean.
The whole team agrees on that origin, and it keeps coordinates of UTM size out of the information
vectors, where they would cost digits.

A *source* is one sensor paired with one target, and a *reading* is a validated measurement from it.
A *static* is a variable that does not move, such as a sensor bias or a landmark. Monte Carlo *runs*
share their matrices, so each is one *column* of every vector. docs/glossary.md has the other terms.

Each of these jobs has one mechanism, which every rule shares:

- recomputing steps after late input: `filtering.step_history`;
- process noise between steps: `filtering.intra_step`;
- covariance intersection: `filtering.covariance_intersection`;
- resending until acknowledged: `network.reliable_link`;
- clock offsets: `network.clock_offset`;
- checking arrays from outside: `validation.arrays`.
"""
