"""The `delegsim` command. Each command imports its work when it runs, so that help is quick."""

from delegsim.cli.app import main

__all__ = ["main"]
