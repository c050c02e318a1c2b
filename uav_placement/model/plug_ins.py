"""Finds what other packages add through an entry point, and names one that fails."""

import inspect
import os
import re
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, make_dataclass
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from types import FrameType
from typing import Any, TypeVar

import yaml

from uav_placement.model.errors import InputError, RunError
from uav_placement.model.schema import build, suggestion

T = TypeVar("T")

TRACEBACK_VARIABLE = "UAV_PLACEMENT_TRACEBACK"
OPTIONS_FORM = "write NAME or NAME:KEY=VALUE,KEY=VALUE, with a comma and no space between two options"
_MOST_CHARACTERS = 300  # of a plug-in's own words
_CHECKED_TYPES = {each.__name__: each for each in (float, int, bool, str)}
_ARE_LEFT_OUT = ContextVar("are_left_out", default=False)


@dataclass(frozen=True)
class PlugIns:
    """One group of entry points. A name that is built in cannot be taken over."""

    kind: str  # as a message calls one of them
    group: str
    built_in: tuple[str, ...] = ()

    def names(self) -> tuple[str, ...]:
        return self.built_in + tuple(sorted(entry_points(group=self.group).names - set(self.built_in)))

    def entry_point(self, name: str) -> EntryPoint:
        """Raises `InputError` unless just one package has this name. It runs none of that package's code."""
        return _entry_point(self, name)

    def load(self, name: str) -> Any:
        point = self.entry_point(name)
        with blamed(f"the {self.kind} {name!r} does not load from {point.value}", point.module, InputError):
            return point.load()


@cache
def _entry_point(plug_ins: PlugIns, name: str) -> EntryPoint:
    points = {point.value: point for point in entry_points(group=plug_ins.group, name=name)}
    if not points:
        hint = f"{suggestion(name, plug_ins.names())} (a plug-in must be installed on this computer)"
        raise InputError(f"unknown {plug_ins.kind} {name!r}; {hint}")
    if len(points) > 1:
        raise InputError(f"the {plug_ins.kind} {name!r} is both {' and '.join(sorted(points))}; uninstall one of them")
    return points.popitem()[1]


@contextmanager
def without_plug_ins() -> Iterator[None]:
    """For reading a mission in order to command its vehicles, which must not depend on its link or its optimizer."""
    token = _ARE_LEFT_OUT.set(True)
    try:
        yield
    finally:
        _ARE_LEFT_OUT.reset(token)


def are_left_out() -> bool:
    return _ARE_LEFT_OUT.get()


def name_and_options(text: str, flag: str) -> tuple[str, dict[str, Any]]:
    """Reads NAME or NAME:KEY=VALUE,KEY=VALUE, as it is given for a policy, an optimizer or a link."""
    name, colon, options = text.partition(":")
    has_stray_option = re.search(r"""=[^,'"]*[^,'"\s][:;\s]+\w+\s*=""", options) or (
        "=" in name and not name.endswith(".py")
    )
    with suppress(ValueError, yaml.YAMLError):
        if not has_stray_option:
            pairs = [pair.split("=", 1) for pair in options.split(",")] if colon else []
            return name, {key.strip(): yaml.safe_load(value) for key, value in pairs}
    raise InputError(f"{flag}: {OPTIONS_FORM}; got {text!r}")


def made_with(make: Callable[..., T], options: Mapping[str, Any], what: str) -> T:
    """`make(**options)`, once the options fit its parameters. An `InputError` has a key that begins with `options`."""
    parameters = inspect.signature(make).parameters.values()
    named = {each.name: each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    for name in options:
        if name not in named and not takes_any:
            raise InputError(f"{what} has no such option; {suggestion(name, named)}", f"options.{name}")
    checked = dict(options)
    for name, each in named.items():
        if name not in options and each.default is each.empty:
            raise InputError(f"{what} needs the option '{name}'", "options")
        hint = float if each.annotation is each.empty and isinstance(each.default, float) else each.annotation
        if name in options and (kind := _CHECKED_TYPES.get(str(getattr(hint, "__name__", hint)))):
            one = make_dataclass("Option", [(name, kind)])
            checked[name] = getattr(build(one, {name.removesuffix("_"): options[name]}, "options"), name)
    return make(**checked)


@contextmanager
def blamed(what: str, module: str, as_error: type[Exception] = RunError) -> Iterator[None]:
    """Whatever the block raises, `sys.exit` too, becomes one line: `what`, the error, and its place in the plug-in."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        where = place(traceback.walk_tb(error.__traceback__), module)
        if isinstance(error, InputError | RunError) and as_error is RunError:
            kind = InputError if isinstance(error, InputError) else RunError
            raise kind(f"{what}: {one_line(str(error))}{where}") from error  # its words are for the user
        if isinstance(error, SyntaxError):
            where = f" ({error.filename}, line {error.lineno})"
        words = traceback.format_exception_only(error)[-1].removeprefix(f"{type(error).__module__}.")
        whole = "\n" + traceback.format_exc() if os.environ.get(TRACEBACK_VARIABLE) else ""
        raise as_error(f"{what}: {one_line(words)}{where}{whole}") from error


def place(frames: Iterable[tuple[FrameType, int]], module: str) -> str:
    """The tail of a message: the last of these frames that is in the same package as the module."""
    package = module.partition(".")[0]
    places = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in frames
        if str(frame.f_globals.get("__name__")).partition(".")[0] == package
        and not frame.f_code.co_filename.startswith("<")  # generated code, such as a dataclass's
    ]
    return places[-1] if places else ""


def function_of(code: Any) -> Any:
    """What a user has written, without the decorators, partials and other wrappers round it."""
    code = inspect.unwrap(code)
    return function_of(code.func) if isinstance(code, partial) else code


def defined_at(code: Any) -> str:
    """The tail of a message about what a function, a class or a callable object has given."""
    code = function_of(code)
    if compiled := getattr(code, "__code__", None):
        return f" ({compiled.co_filename}, line {compiled.co_firstlineno})"
    kind = code if isinstance(code, type) else type(code)
    try:
        return f" ({inspect.getsourcefile(kind)}, line {inspect.getsourcelines(kind)[1]})"
    except (OSError, TypeError):  # compiled code has no source
        return ""


def one_line(text: str) -> str:
    """A plug-in's words, fit for a terminal, a log or an alarm."""
    line = "".join(each if each.isprintable() else "?" for each in " ".join(text.split()))
    return line if len(line) <= _MOST_CHARACTERS else line[:_MOST_CHARACTERS] + "..."
