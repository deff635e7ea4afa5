"""Plain data: variables, sources, readings, messages, estimates and configuration."""
