"""The subcommands of `bayesrecon`: each module has `add_arguments(parser)` and `run(arguments)`."""
