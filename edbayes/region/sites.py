"""Part data and settings by site, and gather the sites' tables and warnings again."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from edbayes.analysis.thresholds import Threshold
from edbayes.data.census import Census
from edbayes.data.formats.sources import Source
from edbayes.data.reading import read_like, read_sites
from edbayes.data.recipe import Recipe
from edbayes.errors import Caveat, InputError, gathered_caveats, suggest, warn

OTHER_SITES = "*"
_SITES_IN_FULL = 2
_SITES_NAMED = 10

OneSite: TypeAlias = Source | Census
SiteData: TypeAlias = OneSite | Mapping[str, OneSite | InputError]
SiteThresholds = Threshold | Mapping[str, Threshold]
SiteCaveats = Mapping[str, Sequence[Caveat]]


class Sites(dict[str, Census | InputError]):
    """Each site's census or why it has none. `caveats` holds, by site, those that reading gave."""

    def __init__(self, found: Mapping[str, Census | InputError], caveats: SiteCaveats) -> None:
        super().__init__(sorted(found.items()))
        self.caveats = caveats


def censuses(data: SiteData, site: str | None, recalled: Recipe | None = None, **reading: Any) -> Sites:
    """From data with the column `site` or a mapping of sites to data."""
    found: dict[str, Census | InputError] = {}
    by_site: dict[str, list[Caveat]] = defaultdict(list)
    if isinstance(data, Mapping):
        for name, source in ((str(name), source) for name, source in data.items()):
            with gathered_caveats() as by_site[name]:
                try:
                    found[name] = source if isinstance(source, InputError) else read_like(source, recalled, **reading)
                except InputError as error:
                    found[name] = error
    elif site is None or isinstance(data, Census):
        raise InputError("Give data with a column of sites and name it with --site, or a dict of sites' data.")
    else:
        with gathered_caveats() as said:
            found = read_sites(data, site, recalled=recalled, **reading)
        for caveat in said:
            if "site" in caveat.fields:
                by_site[str(caveat.fields["site"])].append(caveat)
            else:
                warn(caveat)
    if not found:
        raise InputError("The data has no sites. Give at least one.")
    warn_by_kind(by_site)
    return Sites(found, data.caveats if isinstance(data, Sites) else by_site)


def per_site(value: object, sites: Collection[str], what: str) -> dict[str, Any]:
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


def kept_thresholds(thresholds: Mapping[str, object] | None, sites: Collection[str]) -> dict[str, Any]:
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


def warn_by_kind(caveats: SiteCaveats) -> None:
    """A kind of caveat that many sites share is given once."""
    kinds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for site, own in caveats.items():
        for caveat in own:
            kinds[caveat.kind or caveat.text][site].append(caveat.text)
    for kind, by_site in kinds.items():
        many = f"{len(by_site)} sites have a warning like this ({named(by_site)}). " * (len(by_site) > _SITES_IN_FULL)
        for site, texts in list(by_site.items())[: 1 if many else None]:
            warn(f"{many}Site {site}: {' '.join(texts)}", kind, sites=list(by_site) if many else [site])


def warn_of_failures(failures: Mapping[str, str], total: int) -> None:
    """Name the sites that have no answer. If none has one, the fault is likely in the question: refuse it."""
    if len(failures) == total:
        site, reason = next(iter(failures.items()))
        raise InputError(reason if len(set(failures.values())) == 1 else f"Every site failed. {site}: {reason}")
    # A folder keeps only the text of an error, so errors are alike if they open with the same words.
    kinds = {site: re.sub(r"[.:] .*|\b\d[\d,.:-]*\b|s\b", "", reason) for site, reason in failures.items()}
    warn_by_kind({site: [Caveat(f"{reason} It is left out.", kinds[site])] for site, reason in failures.items()})


def stacked(tables: Mapping[str, pd.DataFrame], caveats: SiteCaveats) -> pd.DataFrame:
    """One table, in which each row carries its site and that site's caveats. Its `attrs` count them by site."""
    widest = max(tables.values(), key=lambda table: table.shape[1]).columns
    parts = [
        pd.DataFrame(table).assign(site=site, caveats=" | ".join(one.text for one in caveats[site]))
        for site, table in tables.items()
    ]
    whole = pd.concat(parts, ignore_index=True)
    whole.attrs["caveats"] = {site: len(caveats[site]) for site in tables}
    if "name" in whole:
        whole["name"] = whole["name"].fillna("")
    return whole[["site", *widest, *whole.columns.difference(["site", *widest, "caveats"]), "caveats"]]
