"""Monte Carlo, exact analysis, metrics, tables and reports."""
