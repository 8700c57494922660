"""The subcommands of `npag` that have no folder of their own."""
