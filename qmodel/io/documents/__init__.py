"""A model as plain data, and that data as JSON, TOML or YAML text."""
