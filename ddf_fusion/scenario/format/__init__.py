"""The scenario file: reading YAML, its keys, its fingerprint, and errors that name a line."""
