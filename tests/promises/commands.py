"""The command line's grammar: its commands, flags, positional arguments, defaults and choices."""

import argparse
import contextlib
import io
import json
import re
import runpy
import sys
from unittest import mock

from tests.promises import signatures

_COUNTS = {None: (1, 1), "?": (0, 1), "*": (0, sys.maxsize), "+": (1, sys.maxsize)}


class _Intercepted(BaseException):
    pass


def main(words):
    """As `python -m pccopt`, which stays where it is when the modules move."""
    with mock.patch.object(sys, "argv", ["pccopt", *map(str, words)]):
        try:
            runpy.run_module("pccopt", run_name="__main__")
        except SystemExit as stop:
            if stop.code == 130:
                raise KeyboardInterrupt from None
            assert not stop.code, f"pccopt {words} ended with status {stop.code}"


def run(*words):
    """The JSON that a command prints."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main([*words, "--json"])
    return json.loads(out.getvalue())


def parser():
    def intercept(self, *_, **__):
        raise _Intercepted(self)

    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", intercept):
        try:
            main([])
        except _Intercepted as stop:
            return stop.args[0]
    raise AssertionError("the command line no longer uses argparse")


def _argument(action):
    found = {"nargs": action.nargs, "default": signatures.plain(action.default)}
    found["required"] = action.required
    found["repeats"] = isinstance(action, argparse._AppendAction)
    if action.const is not None:
        found["const"] = signatures.plain(action.const)
    if action.choices is not None:
        found["choices"] = list(action.choices)
    if action.type in (int, float):
        found["type"] = action.type.__name__
    if action.default is None:  # the command then works its default out, and the help states it
        stated = (action.help or "").partition("default")[2]
        words = re.findall(r"\w+(?:[.-]\w+)*", stated)
        choices = found.get("choices", ())
        found["stated"] = [word for word in words if word[0].isdigit() or word in choices]
    return found


def describe(parser, command="pccopt"):
    """Each command's arguments. A positional one goes by its place, as its name is never typed."""
    arguments, below, place = {}, {}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, each in action.choices.items():
                below |= describe(each, f"{command} {name}")
        elif action.option_strings:
            arguments |= {flag: _argument(action) for flag in action.option_strings}
        else:
            place += 1
            arguments[f"argument {place}"] = _argument(action)
    return {command: arguments, **below}


def _argument_breaks(name, then, now):
    yield from signatures.default_breaks(name, then, now)
    (fewest, most), (new_fewest, new_most) = (
        _COUNTS.get(each["nargs"], (each["nargs"],) * 2) for each in (then, now)
    )
    if new_fewest > fewest or new_most < most or (most == 0) != (new_most == 0):
        yield f"{name} takes another number of values"
    if now["required"] and not then["required"]:
        yield f"{name} became required"
    if then["repeats"] and not now["repeats"]:
        yield f"{name} can no longer be repeated"
    if "const" in then and then["const"] != now.get("const"):
        yield f"{name} alone means {now.get('const')}, not {then['const']}"
    if now.get("type") not in (None, then.get("type"), "float" if "type" in then else None):
        yield f"{name} takes only {now['type']}"
    if "choices" in now and "choices" not in then:
        yield f"{name} takes only {now['choices']}"
    for choice in then.get("choices", ()):
        if choice not in now.get("choices", [choice]):
            yield f"{name} no longer takes {choice!r}"
    for default in then.get("stated", ()):
        if default not in now.get("stated", [default]):
            yield f"{name} no longer states the default {default}"


def breaks(record, now):
    """A line for each way in which a command that a release took fails or changes."""
    for command, arguments in record.items():
        if command not in now:
            yield f"{command}: is gone"
            continue
        for name, then in arguments.items():
            found = now[command].get(name)
            texts = _argument_breaks(name, then, found) if found else [f"{name} is gone"]
            yield from (f"{command}: {text}" for text in texts)
        for name, new in now[command].items():
            if name not in arguments and new["required"]:
                yield f"{command}: {name} is new and required"
