"""The `Agent`, its parts, and the fusion rules.

Inside an agent, and in its messages, each variable is held as its offset from its prior mean.
The whole team agrees on that origin, and it keeps coordinates of UTM size out of the information
vectors, where they would cost digits.

These terms are used throughout:

| Term | Meaning |
|---|---|
| source, reading | One sensor looking at one target, and a checked measurement from it. |
| lag | How late input may be, and still join the step that its stamp belongs to. |
| forecast | The belief about a step before a reading is added. Models are linearised there. |
| static | A variable that does not move, such as a sensor bias or a landmark. |
| lost | Too uncertain for its sightings to be linearised. `finding/` deals with that. |
| life | One run of an agent. A robot that restarts begins another. |
| fault | Why an input is refused: a cause to count by, and a clause that follows "because". |
| run, column | Monte Carlo runs share their matrices, so each is one column of every vector. |
"""
