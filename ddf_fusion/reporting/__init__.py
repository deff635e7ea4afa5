"""Shows results: as tables, figures, DOT and an HTML page. It computes none."""
