"""The table of commands, and `main`, which runs one and prints its errors and notes."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Callable, Collection
from importlib import import_module
from inspect import getdoc
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

import delegsim
from delegsim.cli.output import say
from delegsim.model.console import SPELL_OUT

COMMANDS = {
    "run": "Compare agents on a scenario and write a report.",
    "report": "Rebuild a report from stored results, or export it.",
    "bench": "Score an agent on a fixed suite with known optima.",
    "inspect": "Show each action's price floor, and the types.",
    "solve": "Find the best menu for an instance.",
    "solve-queue": "Find the best menu for each length of a queue.",
    "compete": "Look for an equilibrium of competing providers.",
    "audit": "Check a menu's profit, incentives, trust and worst case.",
    "monitor": "Say whether and when a log's jobs fell below their promise.",
    "measure": "Say what uncertainty costs, and what more jobs would gain.",
    "simulate": "Serve sampled users under a menu.",
    "reputation": "Say when a customer who keeps score keeps a provider honest.",
    "population": "Post a menu for many rounds to customers who keep score.",
    "frontier": "Show profit against menu size.",
    "fit": "Estimate an instance from a log of past jobs.",
    "fit-types": "Estimate user types from a log of prices and sales.",
    "price-test": "Propose menus to show, to learn what users value.",
    "new": "Write a commented scenario to edit.",
    "reproduce": "Test the paper's claims, and say which hold.",
    "list": "List the bundled scenarios, instances and agents.",
}
"""Each command's name and summary. Its function's docstring, if any, follows this in its help."""

BAD_INPUT_STATUS = 2
"""The exit status for a mistake that the user can fix."""


class _Command(TyperCommand):
    """A command whose help writes arguments as the manual does, with no braces or Python types."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if each.param_type_name == "argument"]
        names = [f"{each.metavar}" if each.required else f"[{each.metavar}]" for each in arguments]
        return ["[OPTIONS]", *names]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record and parameter.param_type_name == "argument":
                sections["Arguments"].append((f"{parameter.metavar}", record[1]))
            elif record:
                sections["Options"].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def application(loaded: Collection[str] = COMMANDS) -> typer.Typer:
    """The Typer application. A command that is not in `loaded` is listed, but not imported."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_about)
    for name, summary in COMMANDS.items():
        if name in loaded:
            command = _import_command(name)
            details = getdoc(command) or ""
            app.command(name, cls=_Command, help=f"{summary}\n\n{details}".strip())(command)
        else:
            app.command(name, help=summary)(lambda: None)
    return app


def _import_command(name: str) -> Callable[..., None]:
    """A command's function, which has the same name as its module."""
    python_name = name.replace("-", "_")
    if name == "list":
        python_name = "listing"  # a function called `list` would hide the builtin
    module = import_module(f"delegsim.cli.{python_name}")
    return getattr(module, python_name)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"delegsim {delegsim.__version__}")
        raise typer.Exit


def _about(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design, simulate and stress-test menus of contracts for work with hidden effort.

    An instance lists a provider's actions and its types of user. A contract promises an action and
    sets a payment per outcome. It is incentive compatible (IC) if no other action pays the provider
    more. A truth is one draw of all that the instance only estimates, and a menu's trust is the
    share of truths in which it is IC.

    Start with: delegsim run coding-agent
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command in `arguments`, or by default the one on the process's command line.

    Bad input exits with status 2 and no traceback.
    """
    try:
        _run(arguments)
    except SystemExit as exit_request:
        # A normal exit waits for all threads, and a solver that was abandoned at its time limit
        # may run on for minutes. Only the real command line may end the process at once.
        if arguments is None and _solver_is_running():
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(int(exit_request.code or 0))
        raise


def _solver_is_running() -> bool:
    if threading.active_count() == 1:
        return False  # which spares most commands the import below
    from delegsim.solvers.highs import THREAD

    return any(thread.name.startswith(THREAD) for thread in threading.enumerate())


def _run(arguments: list[str] | None) -> None:
    """Run a command, with warnings printed as notes and expected errors as one line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # a legacy console cannot print δ
    printed_notes = set()

    def print_note_once(message: Warning | str, *_: object, **__: object) -> None:
        text = str(message)
        if text not in printed_notes:
            printed_notes.add(text)
            say(f"Note: {text}", err=True)

    words = sys.argv if arguments is None else arguments
    with warnings.catch_warnings():
        warnings.showwarning = print_note_once
        try:
            app = application(loaded=words)
            app(arguments, prog_name="delegsim")
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            advice = "Check the path, its permissions and the free disk space, then run again."
            _fail(f"{place}{error.strerror or error}. {advice}")
        except MemoryError:
            _fail("the memory ran out. Use fewer types or actions, or a smaller k.")
        except ValueError as error:
            # Any other ValueError is a bug, and keeps its traceback.
            if not isinstance(error, delegsim.InputError):
                raise
            _fail(str(error))


def _fail(message: str) -> NoReturn:
    say(f"Error: {message}", err=True)
    sys.exit(BAD_INPUT_STATUS)
