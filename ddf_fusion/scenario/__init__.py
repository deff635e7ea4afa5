"""The scenario: loading and validating the description of a team, and building its agents."""
