"""The `ddf-fusion` command. Each subcommand's file has `configure`, for its options, and `run`."""
