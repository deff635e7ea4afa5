"""Open teams, whose robots each describe only themselves, and come and go. See docs/open_teams.md.

The estimate is a function of a replicated log, so joining is one more entry in it. `log` holds the
entries and `gossip` exchanges them. At each step, `membership` says from the log who is in the
team, `composition` builds the filter for those robots, and `replica` runs it. `rule` joins these.
"""
