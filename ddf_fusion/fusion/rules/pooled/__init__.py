"""The rule `pooled`. Start at `rule.py`; docs/pooled.md has the method and its proof.

A *cluster* is a set of moving variables that measurements connect, and a *batch* is a set of
clusters that are filtered as one array. Each *holder* of a cluster filters all the team's
measurements of it, in its own *replica*. A *summary* is a sum-product message about the statics.
A *checkpoint* is a copy of a replica, sent to a holder that has permanently missed measurements.
"""
