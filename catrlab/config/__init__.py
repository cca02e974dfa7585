"""The TOML config: its models, and reading it. Private; docs/config.md lists every key."""
