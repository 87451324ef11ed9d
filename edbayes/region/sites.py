"""Part data and settings by site, and gather the sites' tables and warnings again."""

import difflib
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from edbayes.data.census import Census
from edbayes.errors import EdbayesWarning, InputError, suggest, warn

OTHER_SITES = "*"
CAVEAT_SEPARATOR = " | "
_SITES_IN_FULL = 2
_SITES_NAMED = 10


class Sites(dict[str, Census | InputError]):
    """Each site's census or why it has none. `warnings` holds, by site, those that reading gave."""

    def __init__(self, found: Mapping[str, Census | InputError], warnings: Mapping[str, list[str]]) -> None:
        super().__init__(sorted(found.items()))
        self.warnings = warnings


def censuses(data: Any, site: str | None, **reading: Any) -> Sites:
    """From data with the column `site` or a mapping of sites to data."""
    from edbayes.data.reading import read, read_sites

    found: dict[str, Census | InputError] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EdbayesWarning)
        if isinstance(data, Mapping):
            for name, source in data.items():
                seen = len(caught)
                try:
                    found[str(name)] = source if isinstance(source, InputError) else read(source, **reading)
                except InputError as error:
                    found[str(name)] = error
                for warning in caught[seen:]:
                    warning.message = f"Site {name}: {warning.message}"
        elif site is None or isinstance(data, Census):
            raise InputError("Give data with a column of sites and name it with --site, or a dict of sites' data.")
        else:
            found = read_sites(data, site, **reading)
    if not found:
        raise InputError("The data has no sites. Give at least one.")
    by_site = defaultdict(list)
    for text in (str(warning.message) for warning in caught):
        if owners := [name for name in found if text.startswith(f"Site {name}: ")]:
            owner = max(owners, key=len)
            by_site[owner].append(text.removeprefix(f"Site {owner}: "))
        else:
            warn(text)
    warn_by_kind(by_site)
    return Sites(found, data.warnings if isinstance(data, Sites) else by_site)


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


def warn_by_kind(messages: Mapping[str, Iterable[str]]) -> None:
    """A message that many sites share, but for its figures, is given once."""
    kinds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for site, texts in messages.items():
        for text in texts:
            kinds[_kind(text)][site].append(text)
    for by_site in kinds.values():
        if len(by_site) > _SITES_IN_FULL:
            first, texts = next(iter(by_site.items()))
            warn(f"{len(by_site)} sites have a warning like this ({named(by_site)}). Site {first}: {' '.join(texts)}")
        else:
            for site, texts in by_site.items():
                warn(f"Site {site}: {' '.join(texts)}")


def _kind(message: str) -> str:
    opening = re.split(r"[.:] ", message, maxsplit=1)[0]
    return re.sub(r"\b\d[\d,.:-]*\b|s\b", "", opening)


def warn_of_failures(failures: Mapping[str, str], total: int) -> None:
    """Name the sites that have no answer. If none has one, the fault is likely in the question: refuse it."""
    if len(failures) == total:
        site, reason = next(iter(failures.items()))
        raise InputError(reason if len(set(failures.values())) == 1 else f"Every site failed. {site}: {reason}")
    warn_by_kind({site: [f"{reason} It is left out."] for site, reason in failures.items()})


def stacked(tables: Mapping[str, pd.DataFrame], caveats: Mapping[str, Iterable[str]]) -> pd.DataFrame:
    """One table, in which each row carries its site and that site's caveats."""
    widest = max(tables.values(), key=lambda table: table.shape[1]).columns
    parts = [
        pd.DataFrame(table).assign(site=site, caveats=CAVEAT_SEPARATOR.join(caveats[site]))
        for site, table in tables.items()
    ]
    whole = pd.concat(parts, ignore_index=True)
    if "name" in whole:
        whole["name"] = whole["name"].fillna("")
    return whole[["site", *widest, *whole.columns.difference(["site", *widest, "caveats"]), "caveats"]]
