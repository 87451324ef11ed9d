"""Model files: finding them, merging them and checking every key."""

from __future__ import annotations

import json
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edbayes.data.calendar import DAYS, SLOT_DAY
from edbayes.errors import InputError, suggest
from edbayes.model import format1
from edbayes.model.schema import SCHEMA, Required
from edbayes.model.states import STATES

FORMAT = 2
_PACKAGE = Path(__file__).resolve().parent.parent
_FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"  # wheel, or checkout


@dataclass(frozen=True)
class Spec:
    """A checked model. `text` is its settings as JSON, with no other file left to extend."""

    name: str
    text: str

    @cached_property
    def _sections(self) -> dict[str, dict[str, Any]]:
        return _check(json.loads(self.text), self.name)

    def __getitem__(self, section: str) -> dict[str, Any]:
        return self._sections[section]

    def __repr__(self) -> str:
        return f"<edbayes model '{self.name}', with states: {', '.join(self.states) or 'none'}>"

    @property
    def states(self) -> list[str]:
        return [name for name in STATES if self[name]["enabled"]]

    @property
    def steps_by_euler(self) -> bool:
        """Whether this is the paper's step, with no crowding and exponential stays."""
        return _steps_by_euler(self["exits"])

    @property
    def responds_to_excess(self) -> bool:
        """Whether it has format 1's `slope` or `bend`, as a prior or as a stated value."""
        stated = {self["values"][name] or 1 for name in ("exit_slope", "exit_bend")}
        return {*self["exits"]["slope"], *self["exits"]["bend"], *stated} != {1}

    @property
    def is_outdated(self) -> bool:
        """Whether this is format 1's default model, or a variant of it."""
        return self.steps_by_euler and bool(self.states)

    @property
    def needs_filter(self) -> bool:
        """False when each step depends on the last reading alone, as in the paper."""
        exits, noise = self["exits"], self["noise"]
        plain = {*exits["slope"], *exits["bend"], *noise["exit_weight"]} == {1}
        return bool(self.states or noise["daily_swing"] or not plain or not self.steps_by_euler)

    @property
    def day_groups(self) -> list[str]:
        return list(self["calendar"]["day_groups"])

    @property
    def slot_group(self) -> np.ndarray:
        """Each hour of the week's index into `day_groups`."""
        groups = self["calendar"]["day_groups"].values()
        return np.array([next(k for k, days in enumerate(groups) if day in days) for day in range(len(DAYS))])[SLOT_DAY]


Model = str | os.PathLike | Spec


def load_spec(model: Model = "default", **changes: Mapping[str, Any]) -> Spec:
    """A model by name or TOML path. Each keyword replaces keys of one section: `noise={"sigma1": 1}`."""
    name, settings = (model.name, json.loads(model.text)) if isinstance(model, Spec) else _read(model, ())
    settings = _merged(settings, changes)
    _check(settings, name if isinstance(model, Spec) else str(model))
    return Spec(name, json.dumps(settings, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v)))


def _read(model: str | os.PathLike, children: tuple[Path, ...]) -> tuple[str, dict[str, Any]]:
    built_in = {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a name, a TOML path or a spec, not a {type(model).__name__}.")
    path = built_in.get(str(model)) or (children[-1].parent if children else Path()) / model
    if not path.is_file() and not (path := built_in.get(str(model).strip().lower(), path)).is_file():
        source = f"{children[-1]}, 'extends': " if children else ""
        raise InputError(f"{source}'{model}' is neither a built-in model nor a file. {suggest(model, built_in)}")
    if path.resolve() in children:
        raise InputError(f"{path} extends itself. Point 'extends' at another model.")
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError) as error:
        raise InputError(f"{path} cannot be read as a UTF-8 TOML file: {error}.") from None
    if not isinstance(found := settings.pop("format", 1), int | float) or found < 1 or found % 1:
        raise InputError(f"{path} has format = {found!r}. Write a whole number with no quotes, as in format = 1.")
    if found > FORMAT:
        raise InputError(f"{path} has format {found!r}, and this edbayes reads up to {FORMAT}. Upgrade edbayes.")
    if parent := settings.pop("extends", None):
        settings = _merged(_read(parent, (*children, path.resolve()))[1], settings)
    return path.stem, settings


def _merged(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = format1.made_ready_for(settings, changes)
    for section, keys in changes.items():
        merged[section] = {**merged.get(section, {}), **keys} if isinstance(keys, Mapping) else keys
    return merged


def _check(settings: Mapping[str, Any], source: str) -> dict[str, dict[str, Any]]:
    for section, keys in settings.items():
        if section not in SCHEMA:
            raise InputError(f"{source}: there is no section '{section}'. {suggest(section, [*SCHEMA, 'extends'])}")
        if not isinstance(keys, Mapping):
            raise InputError(f"{source}: '{section}' must be a section, headed [{section}].")
    checked = {section: _check_section(section, settings.get(section, {}), source) for section in SCHEMA}
    if (older := format1.given(settings)) and not _steps_by_euler(checked["exits"]):
        raise InputError(
            f"{source}: '{older[0]}' belongs to the earlier default model, which has no crowding. Remove it."
        )
    return checked


def _steps_by_euler(exits: Mapping[str, Any]) -> bool:
    return exits["crowding"] == (0, 0) and exits["clearance"] is None and not exits["stay_shape"]


def _check_section(section: str, given: Mapping[str, Any], source: str) -> dict[str, Any]:
    schema = SCHEMA[section]
    if "*" in schema:
        schema = dict.fromkeys(given, schema["*"])
    for key in given:
        if key not in schema:
            raise InputError(f"{source}: [{section}] has no key '{key}'. {suggest(key, schema)}")
    if section in STATES:
        given = {"enabled": bool(given), **given}
    checked = {}
    for key, (parse, default) in schema.items():
        value = given.get(key, default)
        if value is Required and given.get("enabled", True):
            raise InputError(
                f"{source}: [{section}] needs '{key}'. Add it, or begin the file with extends = \"default\"."
            )
        try:
            checked[key] = None if value is None or value is Required else parse(value)
        except (ValueError, TypeError) as error:
            raise InputError(f"{source}: [{section}] {key} = {value!r}: {error}") from None
    return checked
