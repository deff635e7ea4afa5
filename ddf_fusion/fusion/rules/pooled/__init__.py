"""The rule `pooled`. Start at `rule.py`; docs/pooled.md has the method and its proof.

A *cluster* is a set of moving variables that measurements connect, and a *batch* is a set of
clusters that are filtered as one array. Each *holder* of a cluster filters all the team's
measurements of it, in its own *replica*. A *summary* is a sum-product message about the statics.
Holders keep the measurements in a *log*, from which one that has missed some catches up. A
*checkpoint* is a copy of a replica, sent to a holder that the log cannot help.
"""
