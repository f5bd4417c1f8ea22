"""Every public name and signature is a promise, so each is recorded in public_interface.txt.

The record only grows. `make interface` adds a line for each new name or wider signature, and refuses to run if a
program written against a recorded line would no longer work.
"""

import ast
import inspect
import re
import typing
from pathlib import Path

import click
import pytest

import mpxr
from mpxr.accessor import Accessor
from mpxr.accessor.pictures import Plot
from mpxr.cli import main

RECORD = Path(__file__).with_name("public_interface.txt")
MODULES = mpxr, mpxr.datasets, mpxr.detection, mpxr.kernels, mpxr.priors, mpxr.regressions, mpxr.transforms


def signature(function):
    """Without annotations, whose spelling depends on Python's version. Typed `**options` are spelled out."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            (options,) = typing.get_args(parameter.annotation)
            parameters += [
                inspect.Parameter(name, parameter.KEYWORD_ONLY, default=...) for name in sorted(options.__annotations__)
            ]
        elif parameter.name != "self":
            parameters.append(parameter.replace(annotation=parameter.empty))
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def members(path, cls):
    arguments = inspect.signature(cls).parameters
    fields = set(getattr(cls, "__dataclass_fields__", ()))
    for name in sorted({*dir(cls), *fields} - set(arguments)):
        if not name.startswith("_"):
            member = getattr(cls, name, None)
            yield f"{path}.{name}{signature(member) if callable(member) else ''}"


def describe(path, value):
    if inspect.isclass(value) and issubclass(value, Exception):
        yield f"{path}: {value.__base__.__name__}"
    elif callable(value):
        yield f"{path}{signature(value)}"
        if inspect.isclass(value):
            yield from members(path, value)
    else:
        yield path


def command_line():
    for name, command in sorted(main.commands.items()):
        for parameter in sorted(command.params, key=lambda each: each.name):
            facts = parameter.to_info_dict()
            words = ["mpxr", name, "/".join(parameter.opts + parameter.secondary_opts)]
            if isinstance(parameter.type, click.Choice):
                words.append("|".join(parameter.type.choices))
            words += [fact for fact in ("required", "multiple", "is_flag") if facts.get(fact)]
            if isinstance(parameter.default, str | int | float) and parameter.default is not False:
                words.append(f"default={parameter.default!r}")
            yield " ".join(words)


def interface():
    for module in MODULES:
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    yield from members("Dataset.mpp", Accessor)
    yield f"Dataset.mpp.plot{signature(Plot.__call__)}"
    yield from members("Dataset.mpp.plot", Plot)
    yield from command_line()


def parameters_of(line):
    """From a recorded signature: the positional parameters in order, and each parameter's default (None if needed)."""
    arguments = ast.parse(f"def call{line[line.index('(') :]}: pass").body[0].args
    positional = [each.arg for each in arguments.args]
    values = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    names = positional + [each.arg for each in arguments.kwonlyargs]
    defaults = {name: value and ast.unparse(value) for name, value in zip(names, values, strict=True)}
    if arguments.vararg:
        positional.append("*")
    if arguments.kwarg:
        defaults["**"] = "{}"
    return positional, defaults


def signature_honours(new, old):
    if new.partition("(")[0] != old.partition("(")[0] or "(" not in new:
        return False
    new_positional, new_defaults = parameters_of(new)
    old_positional, old_defaults = parameters_of(old)
    added = new_defaults.keys() - old_defaults.keys()
    return (
        new_positional[: len(old_positional)] == old_positional
        and old_defaults.items() <= new_defaults.items()
        and all(new_defaults[name] is not None for name in added)
    )


def option_honours(new, old):
    """An option may gain spellings and choices, and one that was required may become optional."""
    if " required" not in new:
        old = old.replace(" required", "")
    new_words, old_words = ([set(re.split("[/|]", word)) for word in line.split()] for line in (new, old))
    return len(new_words) == len(old_words) and all(map(set.issubset, old_words, new_words))


def honours(new, old):
    """Whether every call that the old line allows still means the same under the new one."""
    if old.startswith("mpxr "):
        return option_honours(new, old)
    return new == old or ("(" in old and signature_honours(new, old))


def broken(recorded, current):
    return [old for old in recorded if not any(honours(new, old) for new in current)]


def extend_record(path, current):
    recorded = path.read_text(encoding="utf-8").splitlines()
    if lost := broken(recorded, current):
        raise SystemExit("These promises would be broken, so nothing was recorded:\n" + "\n".join(lost))
    added = [line for line in current if line not in recorded]
    path.write_text("".join(f"{line}\n" for line in recorded + added), encoding="utf-8")


def test_every_recorded_promise_is_kept():
    assert not broken(RECORD.read_text(encoding="utf-8").splitlines(), list(interface()))


def test_every_public_name_is_recorded():
    unrecorded = set(interface()) - set(RECORD.read_text(encoding="utf-8").splitlines())
    assert not unrecorded, "The public interface has grown. If that is meant, run `make interface`."


@pytest.mark.parametrize(
    "changed",
    ["g(a, b=1, *, c=2)", "f(a, *, b=1, c=2)", "f(a, b=3, *, c=2)", "f(a, b=1)", "f(a, b=1, *, c=2, d)", "f"],
)
def test_recording_refuses_to_break_a_call(changed, tmp_path):
    record = tmp_path / "record.txt"
    record.write_text("f(a, b=1, *, c=2)\n")
    with pytest.raises(SystemExit, match="broken"):
        extend_record(record, [changed])
    assert record.read_text() == "f(a, b=1, *, c=2)\n"


def test_recording_keeps_old_lines_beside_wider_ones(tmp_path):
    old = ["f(a, *, c=2)", "mpxr map --gaps raise|nearest", "mpxr map -o required"]
    wider = ["f(a, b=1, *, c=2, d=None)", "mpxr map -g/--gaps raise|exclude|nearest", "mpxr map -o"]
    record = tmp_path / "record.txt"
    record.write_text("\n".join(old))
    extend_record(record, wider)
    assert record.read_text().splitlines() == old + wider
    assert broken(wider, old) == wider


if __name__ == "__main__":
    extend_record(RECORD, list(interface()))
