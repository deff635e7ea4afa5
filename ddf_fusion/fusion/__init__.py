"""The `Agent`, its parts, and the fusion rules.

Inside an agent, and in its messages, each variable is held as its offset from its prior mean.
The whole team agrees on that origin, and it keeps coordinates of UTM size out of the information
vectors, where they would cost digits.
"""
