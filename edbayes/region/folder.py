"""A region on disk: one ordinary fit file a site, and `region.json`, which says what each was fitted from.

Only current fits lie in the folder itself. The others wait in `outdated/` until they are replaced, so that a run
started by mistake destroys nothing.
"""

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass, field
from pathlib import Path
from typing import Any, Self

from edbayes.errors import Caveat, InputError
from edbayes.files import atomic_write, with_home

FORMAT = 1
_INDEX = "region.json"
_OUTDATED = "outdated"
_UNFINISHED = "The run has not reached it. Run the same fit again to resume."


def file_name(site: str) -> str:
    """Plain ASCII for the reader, and a digest that tells apart names with the same plain form."""
    plain = unicodedata.normalize("NFKD", site).encode("ascii", "ignore").decode().lower()
    stem = re.sub(r"[^a-z0-9]+", "-", plain)[:48].strip("-") or "site"
    return f"{stem}-{digest(site.encode(errors='surrogatepass'))[:10]}.nc"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def caveats_to_json(caveats: Iterable[Caveat]) -> list:
    return json.loads(json.dumps([astuple(caveat) for caveat in caveats], default=str))


def caveats_from_json(kept: list | dict[str, str]) -> list[Caveat]:
    """Each is its text, kind and fields. 0.1.0 kept only the texts, and 0.2.0 each text's kind."""
    rows = kept.items() if isinstance(kept, dict) else kept
    return [Caveat(row) if isinstance(row, str) else Caveat(*row) for row in rows]


@dataclass
class Index:
    header: str | None = None  # of the site column
    seed: int | None = None
    sites: dict[str, str] = field(default_factory=dict)  # the fingerprint of what each is to be fitted from
    fits: dict[str, dict[str, Any]] = field(default_factory=dict)  # each one's fingerprint, digest and verdict
    failures: dict[str, str] = field(default_factory=dict)


class Folder:
    """With no path, it keeps the fits in memory."""

    def __init__(self, path: str | os.PathLike | None) -> None:
        self.path = None if path is None else with_home(path).absolute()
        self.index = Index()
        self._contents: dict[str, bytes] = {}

    def with_index(self, required: bool) -> Self:
        assert self.path is not None
        path = self.path / _INDEX
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            found = int(stored.pop("edbayes_region_format"))
            index = Index(**stored) if found <= FORMAT else None
        except FileNotFoundError:
            if required:
                raise InputError(
                    f"The folder {self.path} holds no fits. Give a fit's file, or a folder from `edbayes fit --site`."
                ) from None
            return self
        except OSError as error:
            raise InputError(f"Cannot open {path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is damaged, or not from edbayes. Fit again into another folder.") from None
        if index is None:
            raise InputError(f"{path} has format {found}, and this edbayes reads up to {FORMAT}. Upgrade edbayes.")
        self.index = index
        return self

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Make the folder, keep other runs out of it, and read what an earlier run left."""
        if self.path is None:
            yield
            return
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"Another run is writing to {self.path}. Wait for it, or choose another folder.") from None
        except OSError as error:
            raise InputError(
                f"Cannot write in the folder {self.path}: {error.strerror}. With sites, --out names a folder."
            ) from None
        try:
            self.with_index(required=False)
            yield
        finally:
            lock.release()

    def begin(self, header: str | None, seed: int, fingerprints: Mapping[str, str]) -> None:
        """Declare what is wanted. From here on, only a whole fit of just that counts as a site's fit."""
        self.index = Index(header, seed, dict(fingerprints), self.index.fits)
        self._write_index()
        if self.path is None:
            return
        for site, record in list(self.index.fits.items()):
            current, outdated = self._places(site)
            if not self.has(site):
                _move(current, outdated)
            elif digest(_content_of(current)) != record["digest"]:
                if digest(_content_of(outdated)) == record["digest"]:
                    _move(outdated, current)
                else:
                    del self.index.fits[site]
        self._write_index()

    def has(self, site: str) -> bool:
        return site in self.index.fits and self.index.fits[site]["fingerprint"] == self.index.sites.get(site)

    def why_not(self, site: str) -> str:
        return self.index.failures.get(site, _UNFINISHED)

    def caveats(self, site: str) -> list[Caveat]:
        return caveats_from_json(self.index.fits[site]["verdict"]["warnings"])

    def put(self, site: str, content: bytes, verdict: Mapping[str, Any]) -> None:
        self.index.fits[site] = {"fingerprint": self.index.sites[site], "digest": digest(content), "verdict": verdict}
        if self.path is None:
            self._contents[site] = content
            return
        current, outdated = self._places(site)
        with atomic_write(current) as temporary:
            temporary.write_bytes(content)
        self._write_index()
        outdated.unlink(missing_ok=True)

    def fail(self, site: str, reason: str) -> None:
        self.index.failures[site] = reason
        self._write_index()

    def get(self, site: str) -> bytes:
        if self.path is None:
            return self._contents[site]
        path = self._places(site)[0]
        content = _content_of(path)
        if digest(content) != self.index.fits[site]["digest"]:
            raise InputError(
                f"Its file is missing, damaged or replaced: {path}. Load the folder again, or run the same fit again."
            )
        return content

    def outdated(self, site: str) -> bytes:
        """The fit that is about to be replaced, or nothing."""
        return b"" if self.path is None else _content_of(self._places(site)[1])

    def _places(self, site: str) -> tuple[Path, Path]:
        assert self.path is not None
        return self.path / file_name(site), self.path / _OUTDATED / file_name(site)

    def _write_index(self) -> None:
        if self.path is not None:
            with atomic_write(self.path / _INDEX) as temporary:
                temporary.write_text(json.dumps({"edbayes_region_format": FORMAT, **asdict(self.index)}, indent=1))


def _content_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _move(source: Path, target: Path) -> None:
    try:
        if source.exists():
            target.parent.mkdir(exist_ok=True)
            source.replace(target)
    except OSError as error:
        raise InputError(f"Cannot move {source} to {target}: {error.strerror}. Choose another folder.") from None
