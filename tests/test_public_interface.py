"""Every public name and signature is a promise, so each is recorded in public_interface.txt.

After a deliberate change, `make interface` records it anew.
"""

import difflib
import inspect
import typing
from pathlib import Path

import click

import mpxr
from mpxr.accessor import Accessor
from mpxr.accessor.pictures import Plot
from mpxr.cli import main

RECORD = Path(__file__).with_name("public_interface.txt")
MODULES = mpxr, mpxr.datasets, mpxr.kernels, mpxr.priors, mpxr.regressions, mpxr.transforms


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


def test_the_public_interface_is_the_recorded_one():
    recorded = RECORD.read_text(encoding="utf-8").splitlines()
    changes = "\n".join(difflib.unified_diff(recorded, list(interface()), "recorded", "now", n=0, lineterm=""))
    assert not changes, f"The public interface has changed. If that is meant, run `make interface`.\n{changes}"


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
