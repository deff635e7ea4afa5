"""The `ddf-fusion` command: one file a subcommand, each with `configure` and `run`."""
