"""The telegram: its layers, security and records."""
