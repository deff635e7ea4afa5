"""The parts of the rule `pooled`. docs/pooled.md has the method and its proof.

A *cluster* is a set of moving variables that readings tie together, and a *family* is a set of
clusters that are filtered as one array. Each robot that *holds* a cluster filters all the team's
readings of it, in its own *replica*. A *summary* passes on what is known of the statics, and a
*checkpoint* is a copy of a replica, sent to a holder that has missed readings for good.

| Module | Job |
|---|---|
| `plan` | Who holds what, and what each link carries. |
| `replicas`, `stacked`, `single`, `stepping` | Filter the clusters, now or in the past. |
| `guests` | What a robot assumes about poses when it starts. |
| `courier`, `packing` | Carry readings over one link. |
| `checks` | Checks a neighbour's message. |
| `summaries`, `schedule` | Sum-product over the statics. |
| `digests`, `repair`, `mixing` | Notice that two replicas differ, and mend them with checkpoints. |
| `posterior` | The estimate, without its joint covariance. |
"""
