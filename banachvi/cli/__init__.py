"""The command line. Each command is the function `command` in the module of its name."""

from banachvi.cli._main import main

__all__ = ["main"]
