"""Drafts a scenario for a bag: `survey` reads it, `draft` chooses, and `text` writes the YAML."""
