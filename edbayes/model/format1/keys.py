"""Its keys in a model file, by which a file chooses between this model and the present default."""

from collections.abc import Mapping

from edbayes.arrays import Json

Settings = Mapping[str, Json]
# With what a file that extends the default takes for those that it leaves out.
_KEYS: dict[str, dict[str, Json]] = {
    "arrivals": {"quick_exits": [0.06, 1.5]},
    "exits": {"slope": [0.6, 1.4], "bend": [0.7, 1.8]},
    "values": {"quick_exits": 0.18, "exit_slope": 1, "exit_bend": 1},
}
_LATER_KEYS = {"exits": ("crowding", "crowding_bend", "clearance", "stay_shape"), "values": ("crowding", "clearance")}


def given(settings: Settings, keys: Settings = _KEYS) -> list[str]:
    sections = {name: section for name, section in settings.items() if isinstance(section, Mapping)}
    return [key for name in keys for key in keys[name] if key in sections.get(name, {})]


def made_ready_for(parent: Settings, child: Settings) -> dict[str, Json]:
    """The settings that `child` extends. Its own keys choose between this model and the present one."""

    def without(keys: Settings) -> dict[str, Json]:
        return {**parent, **{s: {k: v for k, v in parent[s].items() if k not in keys[s]} for s in keys if s in parent}}

    if given(child) and given(parent, _LATER_KEYS) and not given(child, _LATER_KEYS):
        rest = without(_LATER_KEYS)
        return rest | {name: keys | rest.get(name, {}) for name, keys in _KEYS.items()}
    return without(_KEYS) if given(child, _LATER_KEYS) else dict(parent)
