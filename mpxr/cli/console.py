"""How a command speaks and ends: a line for each warning, a message for an error, and no traceback."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from mpxr._errors import InputError, MissingExtraError

_ARGUMENT = re.compile(r"(?<![\w'\"/.{-])(?<!\w\()([a-z_]+)=(?=([\s,.;:)]|$)?)")
_MARK_KIND = re.compile(r"marks=\{'([^']+)': '(\w+)'\}")


class Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        options = {flag for parameter in self.params for flag in parameter.opts}
        said: set[str] = set()

        def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
            if (line := in_option_terms(str(message), options)) not in said:
                said.add(line)
                click.echo(f"Warning: {line}", err=True)

        with warnings.catch_warnings(), _stopping_on_terminate():
            warnings.showwarning = show_warning
            try:
                return super().invoke(ctx)
            except (InputError, MissingExtraError) as error:
                raise click.ClickException(in_option_terms(str(error), options)) from error
            except BrokenPipeError:
                raise  # click ends quietly, as when output goes to `head`
            except OSError as error:
                cause = f"Cannot use {str(error.filename)!r}: {error.strerror}." if error.filename else str(error)
                raise click.ClickException(cause) from error
            except MemoryError as error:
                raise click.ClickException("Out of memory. Ask for fewer draws, or smaller --chunks.") from error
            except KeyboardInterrupt:
                _stop(ctx.params.get("checkpoint"))


def in_option_terms(message: str, options: set[str]) -> str:
    """One line, in which Python's `date_order='dmy'` is `--date-order 'dmy'`."""

    def as_option(match: re.Match[str]) -> str:
        flag = "--" + match[1].replace("_", "-")
        return flag + " " * (match[2] is None) if flag in options else match[0]

    return _ARGUMENT.sub(as_option, _MARK_KIND.sub(r"--marks '\1:\2'", " ".join(message.split())))


@contextmanager
def _stopping_on_terminate() -> Iterator[None]:
    """A batch system's SIGTERM then saves the checkpoint and clears partial files, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _stop(checkpoint: str | None) -> None:
    resume = f" The same command resumes from {checkpoint}." if checkpoint and os.path.exists(checkpoint) else ""
    click.echo("\n" * sys.stderr.isatty() + f"Interrupted.{resume}", err=True)
    sys.stdout.flush()
    os._exit(130)  # files are closed by now, and an ordinary exit would wait for Dask's busy threads
