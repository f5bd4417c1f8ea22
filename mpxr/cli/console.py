"""How a command speaks and ends: a line for each warning, a message for an error, and no traceback."""

import codecs
import io
import os
import re
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from mpxr._errors import InputError, MissingExtraError

# A keyword and its =, unless it is inside a call, a path or quotes. The second group is set if no value follows.
_ARGUMENT = re.compile(r"(?<![\w'\"/.{-])(?<!\w\()([a-z_]+)=(?=([\s,.;:)]|$)?)")
_TIME_PARTS = re.compile(r"\btime=\[('[^\]]+')\]")
_CODES = re.compile(r"\bmissing=\[([-+\d][^\]]*)\]")
_MARK_KIND = re.compile(r"marks=\{'([^']+)': '(\w+)'\}")

_INTERRUPTED = 130  # the status that shells give to Ctrl-C
_IN_ASCII = {"±": "+/-", "×": "x", "°": " deg", "–": "-", "—": "-", "−": "-", "≤": "<=", "≥": ">=", "·": "*"}


class Command(click.Command):
    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        _allow_any_text()  # here, because reading the options may already print help or an error
        return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        options = {flag for parameter in self.params for flag in parameter.opts}
        said: set[str] = set()

        def show_warning(message: Warning | str, *_: object, **__: object) -> None:
            line = in_option_terms(str(message), options)
            if line not in said:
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


def _allow_any_text() -> None:
    """A console in cp1250 or cp932 has no ², and would raise an error where a plainer spelling will do."""
    codecs.register_error("mpxr.plainer", _plainer)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="mpxr.plainer")


def _plainer(error: UnicodeError) -> tuple[str, int]:
    """Spells the one character that the console lacks: km² as km2, and é as e, or else by its number."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    spelled = "".join(_IN_ASCII.get(each, each) for each in unicodedata.normalize("NFKD", character))
    plain = spelled.encode("ascii", "ignore") or character.encode("ascii", "backslashreplace")
    return plain.decode(), error.start + 1


def in_option_terms(message: str, options: set[str]) -> str:
    """One line, in which Python's `date_order='dmy'` is `--date-order 'dmy'`."""

    def as_option(match: re.Match[str]) -> str:
        flag = "--" + match[1].replace("_", "-")
        return flag + " " * (match[2] is None) if flag in options else match[0]

    line = _MARK_KIND.sub(r"--marks '\1:\2'", " ".join(message.split()))
    line = _TIME_PARTS.sub(lambda match: "time=" + match[1].replace("', '", ","), line)
    line = _CODES.sub(lambda match: " ".join(f"missing={code}" for code in match[1].split(", ")), line)
    return _ARGUMENT.sub(as_option, line)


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


def _stop(checkpoint: str | None) -> NoReturn:
    resume = f" The same command resumes from {checkpoint}." if checkpoint and os.path.exists(checkpoint) else ""
    click.echo("\n" * sys.stderr.isatty() + f"Interrupted.{resume}", err=True)
    sys.stdout.flush()
    os._exit(_INTERRUPTED)  # files are closed by now, and an ordinary exit would wait for Dask's busy threads
