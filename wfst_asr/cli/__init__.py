"""The `wfst-asr` command: thin commands over the library."""

import functools
import gc
import importlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from wfst_asr.cli import paths, process, unused
from wfst_asr.errors import InputError, log
from wfst_asr.util.encodings import text_encoding
from wfst_asr.util.extras import MissingPackage
from wfst_asr.util.runs import one_run

# Each command's module, which is imported only when the command is used.
_COMMANDS = {
    "decode": "decode",
    "show": "decode",
    "listen": "listen",
    "serve": "serve",
    "spot": "spot",
    "align": "align",
    "threshold": "spot",
    "compile": "grammars",
    "parse": "grammars",
    "check": "grammars",
    "graph": "grammars",
    "ngram": "ngrams",
    "perplexity": "ngrams",
    "adapt": "speakers",
    "speakers": "speakers",
    "enroll": "speakers",
    "verify": "speakers",
    "add-word": "speakers",
    "pronounce": "words",
    "g2p": "words",
    "train": "train",
    "validate": "train",
    "features": "train",
    "score": "score",
    "lattice": "lattices",
    "sweep": "lattices",
    "rescore": "lattices",
    "info": "models",
    "convert": "models",
}
_ENCODING = click.Option(
    ["--encoding"], metavar="NAME", expose_value=False,
    callback=lambda ctx, _, name: ctx.with_resource(text_encoding(name)),
    help="Of the text files that are not in Unicode, such as cp1251 or gbk.",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        try:
            module = importlib.import_module(f"wfst_asr.cli.{_COMMANDS[cmd_name]}")
        except MissingPackage as error:
            return _unavailable(cmd_name, error)
        command = getattr(module, f"{cmd_name.replace('-', '_')}_command")
        if cmd_name != "speakers" and _ENCODING not in command.params:  # all others read text
            command.params.append(_ENCODING)
        if not hasattr(command.callback, "is_checked"):
            command.callback = _checked(command.callback)
        return command

    def make_context(self, *arguments: Any, **options: Any) -> click.Context:
        try:
            return super().make_context(*arguments, **options)
        except KeyboardInterrupt:  # click would exit with status 1
            sys.exit(process.INTERRUPTED)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        ctx.meta[unused.ARGUMENTS] = args[1:]
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        with reporting(ctx), one_run():
            super().invoke(ctx)


def _unavailable(name: str, error: MissingPackage) -> click.Command:
    """Returns a command that says what to install, so that --help can still list the others."""

    def refuse() -> None:
        raise error

    settings = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, settings, refuse, help=f"Not installed: {error}.")


def _checked(callback: Callable[..., None]) -> Callable[..., None]:
    """Adds what every command does first: it checks its paths, and the use of its options."""

    @functools.wraps(callback)
    def checked(**values: Any) -> None:
        ctx = click.get_current_context()
        paths.note_paths(ctx.command.name or "", values)
        unused.check_options(ctx)
        callback(**values)

    checked.is_checked = True  # type: ignore[attr-defined]
    return checked


@contextmanager
def reporting(ctx: click.Context) -> Iterator[None]:
    """Shows the log on standard error, and turns bad input into a message and status 2."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except InputError as error:
        log.error("%s", error)
        ctx.exit(2)
    except OSError as error:
        log.error("%s%s", f"{error.filename}: " * bool(error.filename), error.strerror or error)
        ctx.exit(2)
    except KeyboardInterrupt:
        ctx.exit(process.INTERRUPTED)
    finally:
        log.removeHandler(handler)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return level + record.getMessage()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wfst-asr", prog_name="wfst-asr")
def cli() -> None:
    """Speech recognition with weighted finite-state transducers.

    Exit status: 0 for success; 1 for a "no", or a batch in which some files failed; 2 for
    unusable input, or output that cannot be written; 130 after Ctrl-C.
    """


def use_one_thread() -> None:
    """So that --jobs alone decides. It must come before numpy and torch are imported."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"


def main() -> None:
    try:
        process.prepare()
        use_one_thread()
        # Imports make very many objects and no garbage. Looking for it, also at exit, takes 0.4 s.
        gc.set_threshold(500_000)
        cli(prog_name="wfst-asr")
    except InputError as error:  # the help could not be printed
        click.echo(f"error: {error}", err=True)
        sys.exit(2)
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != process.INTERRUPTED:
            raise
        process.report_interruption()
        sys.exit(process.INTERRUPTED)
    finally:
        gc.freeze()
