"""Model files: finding them, merging them and checking every key."""

from __future__ import annotations

import json
import os
import tomllib
from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from edbayes.arrays import Json
from edbayes.data.calendar import DAYS, SLOT_DAY
from edbayes.errors import InputError, suggest
from edbayes.model.format1 import keys as format1
from edbayes.model.schema import PATIENT_KEYS, SCHEMA, Required, as_written
from edbayes.model.states import STATES

FORMAT = 3
_PACKAGE = Path(__file__).resolve().parent.parent
_FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"  # wheel, or checkout


@dataclass(frozen=True)
class Spec:
    """A checked model. `text` is its settings as JSON, with no other file left to extend."""

    name: str
    text: str

    @cached_property
    def _sections(self) -> dict[str, dict[str, Json]]:
        return _check(json.loads(self.text), self.name)

    def __getitem__(self, section: str) -> dict[str, Json]:
        return self._sections[section]

    def __repr__(self) -> str:
        return f"<edbayes model '{self.name}', with states: {', '.join(self.states) or 'none'}>"

    @property
    def states(self) -> list[str]:
        return [name for name in STATES if self[name]["enabled"]]

    @property
    def of_patients(self) -> bool:
        return self["patients"]["enabled"]

    @property
    def has_crowding(self) -> bool:
        """If not, it has the paper's step, with exponential stays."""
        return _has_crowding(self["exits"])

    def stated(self, name: str) -> Json:
        if self["values"][name] is None:
            raise InputError(f"{self.name}: simulating needs '{name}' in [values]. Add it, or fit the model to data.")
        return self["values"][name]

    @property
    def day_groups(self) -> list[str]:
        return list(self["calendar"]["day_groups"])

    @property
    def slot_group(self) -> np.ndarray:
        """Each hour of the week's index into `day_groups`."""
        groups = self["calendar"]["day_groups"].values()
        return np.array([next(k for k, days in enumerate(groups) if day in days) for day in range(len(DAYS))])[SLOT_DAY]


ModelSource = str | os.PathLike | Spec


def load_spec(model: ModelSource = "default", **changes: Mapping[str, Json]) -> Spec:
    """A model by name or TOML path. Each keyword replaces keys of one section: `noise={"sigma1": 1}`."""
    name, settings = (model.name, json.loads(model.text)) if isinstance(model, Spec) else _read(model, ())
    settings = _merged(settings, changes)
    _check(settings, name if isinstance(model, Spec) else str(model))
    return Spec(name, json.dumps(settings, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v)))


def _read(model: str | os.PathLike, children: tuple[Path, ...]) -> tuple[str, dict[str, Json]]:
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
    settings = as_written(settings, str(path))
    if type(found := settings.pop("format", 1)) not in (int, float) or found < 1 or found % 1:
        raise InputError(f"{path} has format = {found!r}. Write a whole number with no quotes, as in format = 1.")
    if found > FORMAT:
        raise InputError(f"{path} has format {found!r}, and this edbayes reads up to {FORMAT}. Upgrade edbayes.")
    if (parent := settings.pop("extends", None)) is not None:
        settings = _merged(_read(parent, (*children, path.resolve()))[1], settings)
    return path.stem, settings


def _merged(settings: Mapping[str, Json], changes: Mapping[str, Json]) -> dict[str, Json]:
    merged = format1.made_ready_for(settings, changes)
    for section, keys in changes.items():
        merged[section] = {**merged.get(section, {}), **keys} if isinstance(keys, Mapping) else keys
    return merged


def _check(settings: Mapping[str, Json], source: str) -> dict[str, dict[str, Json]]:
    for section, keys in settings.items():
        if section not in SCHEMA:
            raise InputError(f"{source}: there is no section '{section}'. {suggest(section, [*SCHEMA, 'extends'])}")
        if not isinstance(keys, Mapping):
            raise InputError(f"{source}: '{section}' must be a section, headed [{section}].")
    of_patients = settings.get("patients", {}).get("enabled") is True
    checked = {
        section: _check_section(section, settings.get(section, {}), source, _keys_read(section, of_patients))
        for section in SCHEMA
    }
    if (older := format1.given(settings)) and _has_crowding(checked["exits"]):
        raise InputError(
            f"{source}: '{older[0]}' belongs to the earlier default model, which has no crowding. Remove it."
        )
    return checked


def _has_crowding(exits: Mapping[str, Json]) -> bool:
    return exits["crowding"] != (0, 0) or exits["clearance"] is not None or bool(exits["stay_shape"])


def _keys_read(section: str, of_patients: bool) -> Container[str] | None:
    """None if the model reads them all."""
    if section in ("patients", "levels", "streams"):
        return None if of_patients else ("enabled",)
    return PATIENT_KEYS.get(section, ()) if of_patients else None


def _check_section(
    section: str, given: Mapping[str, Json], source: str, read: Container[str] | None
) -> dict[str, Json]:
    schema = SCHEMA[section]
    if "*" in schema:
        schema = dict.fromkeys(given, schema["*"])
    for key in given:
        if key not in schema:
            raise InputError(f"{source}: [{section}] has no key '{key}'. {suggest(key, schema)}")
        if read is not None and key not in read:
            whose = (
                "only the patient model has"
                if section in ("patients", "levels", "streams")
                else "the patient model has no"
            )
            raise InputError(f"{source}: {whose} '{key}', of [{section}]. Leave it out, or choose the other model.")
    if section in STATES:
        given = {"enabled": bool(given), **given}
    checked = {}
    for key, (parse, default) in schema.items():
        value = given.get(key, default)
        if value is Required and given.get("enabled", True) and (read is None or key in read):
            raise InputError(
                f"{source}: [{section}] needs '{key}'. Add it, or begin the file with extends = \"default\"."
            )
        try:
            checked[key] = None if value is None or value is Required else parse(value)
        except (ValueError, TypeError) as error:
            raise InputError(f"{source}: [{section}] {key} = {value!r}: {error}") from None
    return checked
