"""The interface of each release. Additions pass. Removals, renames and reordered positional arguments fail."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
from typer.main import get_command

import edbayes as eb
from edbayes.cli.app import app

RELEASED = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parents[1].glob("fixtures/*/interface.json"))
}


def each(part):
    return pytest.mark.parametrize(
        ("release", "name"), [(one, name) for one in RELEASED for name in RELEASED[one][part]]
    )


def arguments_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "positional": [one.name for one in parameters if one.kind == one.POSITIONAL_OR_KEYWORD],
        "named": [one.name for one in parameters if one.kind != one.VAR_KEYWORD],
        "open": ["**" for one in parameters if one.kind == one.VAR_KEYWORD],
        "required": [one.name for one in parameters if one.default is one.empty and one.kind != one.VAR_KEYWORD],
    }


def options_of(command):
    options = [one for one in command.params if one.param_type_name == "option"]
    return {
        "positional": [one.name for one in command.params if one.param_type_name == "argument"],
        "named": [name for one in options for name in one.opts],
        "flags": [one.opts[0] for one in options if one.is_flag],
        "repeatable": [one.opts[0] for one in command.params if one.multiple or one.nargs == -1],
        "required": [one.opts[0] for one in command.params if one.required],
    }


def assert_still_takes(now, released):
    then = {kind: released.get(kind, "").split() for kind in now}
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert set(now["required"]) <= set(then["required"])
    for kind in now.keys() - {"positional", "required"}:
        assert set(then[kind]) <= set(now[kind]), kind


@pytest.mark.parametrize("release", RELEASED)
def test_the_names_remain(release):
    for namespace, names in RELEASED[release]["names"].items():
        module = eb if namespace == "eb" else getattr(eb, namespace)
        assert set(names.split()) <= set(module.__all__)
        assert all(hasattr(module, name) for name in names.split())
    assert issubclass(eb.InputError, ValueError) and issubclass(eb.EdbayesWarning, UserWarning)


@each("functions")
def test_a_function_takes_what_it_took(release, name):
    assert_still_takes(arguments_of(attrgetter(name)(eb)), RELEASED[release]["functions"][name])


@each("commands")
def test_a_command_takes_what_it_took(release, name):
    root = get_command(app)
    assert_still_takes(
        options_of(root if name == "edbayes" else root.commands[name]), RELEASED[release]["commands"][name]
    )
