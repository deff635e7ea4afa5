"""The parts of the rule `pooled`. docs/pooled.md has its terms and its proof.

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
