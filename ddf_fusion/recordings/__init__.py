"""Reading and writing files: logs, bags, data sets and estimates."""
