"""Errors and notices name an option as its caller knows it.

Messages are written with flags, such as `--weather-delay`. A public function rewords them as keywords,
unless the command or the server called it.
"""

from __future__ import annotations

import functools
import inspect
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any, Literal, ParamSpec, TypeVar, get_args, get_type_hints

from carbonx_graph.core.errors import InputError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

# Quoted text is the user's own, such as a grid's name, or else a whole command. Either stays as it is.
QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`)"""
# A plain word after a flag is its value only if a colon follows. Otherwise the sentence goes on.
_FLAG = re.compile(
    rf"{QUOTED}|(?<![^\s(])--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w-]|\.\w)"
    r"(?P<value> (?!--|\(|[a-z]+(?:[\s.,;)]|$))(?=\S))?"
)
_spelling: ContextVar[Literal["flags", "keywords"] | None] = ContextVar("spelling", default=None)
_muted: ContextVar[bool] = ContextVar("muted", default=False)
_said: ContextVar[set[str] | None] = ContextVar("said", default=None)


def as_keywords(text: str) -> str:
    """Reword the flags in a message.

    Example:
        >>> as_keywords("--weather-delay 9d: too long for '--x'. Remove --weather-delay.")
        "weather_delay=9d: too long for '--x'. Remove `weather_delay`."
    """

    def reword(found: re.Match[str]) -> str:
        if found["name"] is None:
            return found[0]
        keyword = found["name"].replace("-", "_")
        return f"{keyword}=" if found["value"] else f"`{keyword}`"

    return _FLAG.sub(reword, text)


@contextmanager
def _holding(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def keep_flags() -> Iterator[None]:
    """Leave the flags in messages, unless a public function was called first."""
    with _holding(_spelling, _spelling.get() or "flags"):
        yield


@contextmanager
def muted() -> Iterator[None]:
    """Drop the package's notices, for work whose notices would repeat others or mislead."""
    with _holding(_muted, True):
        yield


@contextmanager
def without_repeats() -> Iterator[None]:
    """Give each notice once, for work that goes over the same data several times."""
    with _holding(_said, set()):
        yield


def public(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a function name keywords in its errors and notices, and refuse unknown ones by its own name."""

    @functools.wraps(function)
    def wrapper(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        _check_keywords(function, keywords)
        if _spelling.get() is not None:
            return function(*arguments, **keywords)
        try:
            with _holding(_spelling, "keywords"):
                return function(*arguments, **keywords)
        except InputError as error:
            error.args = (as_keywords(str(error)),)
            raise

    return wrapper


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """List a function's keywords, with those of its `**options: Unpack[SomeTypedDict]`."""
    names: list[str] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            names += get_args(get_type_hints(function)[name])[0].__annotations__
        else:
            names.append(name)
    return names


def _check_keywords(function: Callable[..., Any], given: dict[str, Any]) -> None:
    if given.keys() <= inspect.signature(function).parameters.keys():
        return
    known = keywords_of(function)
    for name in given.keys() - known:
        hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, known, 1))
        raise TypeError(f"{function.__qualname__}() got an unexpected keyword argument {name!r}.{hint}")


def get_logger(name: str) -> logging.Logger:
    """Give a module's logger, whose notices are worded for the caller."""
    logger = logging.getLogger(name)
    logger.addFilter(_for_caller)
    return logger


def _for_caller(record: logging.LogRecord) -> bool:
    if _spelling.get() == "keywords":
        record.msg, record.args = as_keywords(record.getMessage()), None
    if _muted.get() or record.getMessage() in (_said.get() or ()):
        return False
    if (said := _said.get()) is not None:
        said.add(record.getMessage())
    return True
