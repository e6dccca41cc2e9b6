"""The command line. Each command is the function `command` in the module of its name."""

from __future__ import annotations

import contextlib
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

import click

from banachvi import __version__
from banachvi.errors import InputError, unknown_name
from banachvi.linalg.ranks import world


class _Commands(click.Group):
    """Loads a command only when it is called, so that each pays for its own imports alone."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [m.name for m in pkgutil.iter_modules(__path__) if not m.name.startswith("_")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in self.list_commands(ctx):
            raise unknown_name("command", cmd_name, self.list_commands(ctx))
        return importlib.import_module(f"{__name__}.{cmd_name}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="banachvi", message="%(prog)s %(version)s")
def _banachvi() -> None:
    """Solve variational inequalities. For several ranks: mpiexec -n N banachvi ..."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command; returns 0 on success, 1 if a run did not converge, and 2 for bad input."""
    with contextlib.ExitStack() as stack:
        if world().rank > 0:
            stack.enter_context(
                contextlib.redirect_stdout(stack.enter_context(open(os.devnull, "w")))
            )
        try:
            return _banachvi(arguments, prog_name="banachvi", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            print(error.format_message())
            return 2
        except click.ClickException as error:
            return _fail(error.format_message(), 2)
        except InputError as error:
            return _fail(str(error), 2)
        except click.Abort:
            return _fail("interrupted", 1)


def _fail(message: str, code: int) -> int:
    if world().rank == 0:
        print("error:", " ".join(message.splitlines()), file=sys.stderr)
    return code
