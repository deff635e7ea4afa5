"""Tracks a group's unlabelled members, as functions of arrays. docs/tracking.md has the method.

| Module | Job |
|---|---|
| `regions` | Where a sensor sees, and where a robot cares. |
| `tracks` | A group's tracks as one stack of arrays, and their prediction. |
| `association` | One scan: gating, assignment, existence and birth. |
| `upkeep` | Confirmation, death, and the merging of twins. |
| `names`, `rosters` | What tracks are called, and how neighbours come to agree on that. |
"""
