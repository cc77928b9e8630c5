"""A gateway's configuration: its records, and reading them from `gateway.toml`."""
