"""The parts of the rule `pooled`. docs/pooled.md has its terms and its proof.

| Module | Job |
|---|---|
| `plan` | Who holds what, and what each link carries. |
| `replicas`, `stacked`, `single`, `stepping` | Filter the clusters, now or in the past. |
| `courier`, `unpacking` | Carry readings over one link, and check them. |
| `summaries`, `schedule` | Sum-product over the statics. |
| `repair`, `mixing` | Digests and checkpoints. |
| `posterior` | The estimate, without its joint covariance. |
"""
