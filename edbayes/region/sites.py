"""Part data and settings by site, and gather the sites' tables and warnings again."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from edbayes.data.census import Census
from edbayes.data.recipe import Recipe
from edbayes.errors import Caveat, InputError, gathered_caveats, suggest, warn

OTHER_SITES = "*"
CAVEAT_SEPARATOR = " | "
_SITES_IN_FULL = 2
_SITES_NAMED = 10


class Sites(dict[str, Census | InputError]):
    """Each site's census or why it has none. `caveats` holds, by site, those that reading gave."""

    def __init__(self, found: Mapping[str, Census | InputError], caveats: Mapping[str, list[Caveat]]) -> None:
        super().__init__(sorted(found.items()))
        self.caveats = caveats


def censuses(data: Any, site: str | None, recalled: Recipe | None = None, **reading: Any) -> Sites:
    """From data with the column `site` or a mapping of sites to data."""
    from edbayes.data.reading import read, read_like, read_sites

    read_one: Any = partial(read_like, recalled=recalled) if recalled else read

    found: dict[str, Census | InputError] = {}
    said: list[Caveat] = []
    if isinstance(data, Mapping):
        for name, source in data.items():
            with gathered_caveats() as own:
                try:
                    found[str(name)] = source if isinstance(source, InputError) else read_one(source, **reading)
                except InputError as error:
                    found[str(name)] = error
            said += [Caveat(f"Site {name}: {text}", kind) for text, kind in own]
    elif site is None or isinstance(data, Census):
        raise InputError("Give data with a column of sites and name it with --site, or a dict of sites' data.")
    else:
        with gathered_caveats() as said:
            found = read_sites(data, site, recalled=recalled, **reading)
    if not found:
        raise InputError("The data has no sites. Give at least one.")
    # The reader's warnings are among a census's notes, which know their kinds.
    notes = {f"Site {name}: {note.text}": (name, note) for name in found for note in getattr(found[name], "notes", ())}
    by_site = defaultdict(list)
    for caveat in said:
        if caveat.text in notes:
            name, note = notes[caveat.text]
            by_site[name].append(Caveat(note.text, note.kind))
        else:
            warn(*caveat)
    warn_by_kind(by_site)
    return Sites(found, data.caveats if isinstance(data, Sites) else by_site)


def per_site(value: Any, sites: Collection[str], what: str) -> dict[str, Any]:
    """One value for all, or a mapping by site in which "*" stands for the sites not named."""
    if not isinstance(value, Mapping | pd.Series):
        return dict.fromkeys(sites, value)
    given = {str(name): one for name, one in value.items()}
    unknown = [name for name in given if name not in sites and name != OTHER_SITES]
    unnamed = [name for name in sites if name not in given]
    if unknown and unnamed:  # when every site has its value, a spare name is no misspelling
        raise InputError(f"A {what} is given for '{unknown[0]}', which is not a site. {suggest(unknown[0], unnamed)}")
    if unnamed and OTHER_SITES not in given:
        warn(f"No {what} is given for {named(unnamed)}, so the default applies there.")
    return {name: given.get(name, given.get(OTHER_SITES)) for name in sites}


def kept_thresholds(thresholds: Mapping[str, Any] | None, sites: Collection[str]) -> dict[str, Any]:
    """Each site's named thresholds, from {"severe": "99%"}, {"North": {"severe": 120}} or {"North": 120}."""
    given = dict({} if thresholds is None else thresholds)
    found: dict[str, Any] = dict.fromkeys(sites, given)
    if any(str(key) in (*sites, OTHER_SITES) or isinstance(one, Mapping) for key, one in given.items()):
        found = {
            site: one if one is None or isinstance(one, Mapping) else {"threshold": one}
            for site, one in per_site(given, sites, "threshold").items()
        }
    folded = {site.casefold(): site for site in sites}
    for name in sorted({str(name) for one in found.values() for name in one or ()}):
        if alike := difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.85):
            raise InputError(
                f"'{name}' would name a threshold, but looks like the site '{folded[alike[0]]}'. For that site alone, "
                "spell it exactly, or put it in the file of site settings if you give one. Otherwise rename it."
            )
    return found


def named(sites: Collection[str]) -> str:
    more = f" and {len(sites) - _SITES_NAMED} more" if len(sites) > _SITES_NAMED else ""
    return ", ".join(list(sites)[:_SITES_NAMED]) + more


def warn_by_kind(caveats: Mapping[str, Iterable[Caveat]]) -> None:
    """A kind of caveat that many sites share is given once."""
    kinds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for site, own in caveats.items():
        for text, kind in own:
            kinds[kind or text][site].append(text)
    for kind, by_site in kinds.items():
        many = f"{len(by_site)} sites have a warning like this ({named(by_site)}). " * (len(by_site) > _SITES_IN_FULL)
        for site, texts in list(by_site.items())[: 1 if many else None]:
            warn(f"{many}Site {site}: {' '.join(texts)}", kind)


def warn_of_failures(failures: Mapping[str, str], total: int) -> None:
    """Name the sites that have no answer. If none has one, the fault is likely in the question: refuse it."""
    if len(failures) == total:
        site, reason = next(iter(failures.items()))
        raise InputError(reason if len(set(failures.values())) == 1 else f"Every site failed. {site}: {reason}")
    # A folder keeps only the text of an error, so errors are alike if they open with the same words.
    kinds = {site: re.sub(r"[.:] .*|\b\d[\d,.:-]*\b|s\b", "", reason) for site, reason in failures.items()}
    warn_by_kind({site: [Caveat(f"{reason} It is left out.", kinds[site])] for site, reason in failures.items()})


def stacked(tables: Mapping[str, pd.DataFrame], caveats: Mapping[str, Iterable[Caveat]]) -> pd.DataFrame:
    """One table, in which each row carries its site and that site's caveats."""
    widest = max(tables.values(), key=lambda table: table.shape[1]).columns
    parts = [
        pd.DataFrame(table).assign(site=site, caveats=CAVEAT_SEPARATOR.join(one.text for one in caveats[site]))
        for site, table in tables.items()
    ]
    whole = pd.concat(parts, ignore_index=True)
    if "name" in whole:
        whole["name"] = whole["name"].fillna("")
    return whole[["site", *widest, *whole.columns.difference(["site", *widest, "caveats"]), "caveats"]]
