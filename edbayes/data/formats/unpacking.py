"""The bytes of a file, unpacked if need be. Contents decide the format, since names often lie."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from pathlib import Path
from typing import IO
from zipfile import BadZipFile, ZipFile

import numpy as np
import pyarrow as pa

from edbayes import limits
from edbayes.errors import InputError

Stream = IO[bytes] | io.BufferedIOBase
MAX_BYTES = 8 * 2**30
_HELD_UNCHECKED = 2**28
_CHUNK = 2**20
_DAMAGE = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, BadZipFile, pa.ArrowException)
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_NOT_DATA = {b"\x89HDF": "a NetCDF file, such as a saved fit", b"%PDF": "a PDF", b"\x89PNG": "a picture"}


def unpack(path: Path | None, name: str) -> bytearray:
    """With no path, standard input."""
    try:
        file = (
            path.open("rb") if path else io.BufferedReader(io.BytesIO(_read_within_limits(sys.stdin.buffer, name)[0]))
        )
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    try:
        with file:
            if path and path.stat().st_size > MAX_BYTES:
                raise _too_large(name)
            magic, held = file.peek(8)[:8], _HELD_UNCHECKED if file.seekable() else MAX_BYTES
            stream = _opened(file, magic, name)  # kept, since dropping it may close the file
            content, is_whole = _read_within_limits(stream, name, held)
            if not is_whole:
                file.seek(0)
                content, _ = _read_within_limits(_opened(file, magic, name), name)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{name} is damaged, cut short or locked with a password. Export or copy it again.") from None
    if what := _NOT_DATA.get(bytes(content[:4])):
        raise InputError(f"{name} is {what}, not a visit log or a census table. Give a CSV, xlsx or Parquet file.")
    return content


def check_rows(rows: int, name: str) -> None:
    if rows > limits.MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {limits.MAX_ROWS:,} rows. Export a shorter period.")


def _opened(file: IO[bytes], magic: bytes, name: str) -> Stream:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if magic.startswith(b"BZh") and magic[4:7] == b"1AY":
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return pa.CompressedInputStream(file, "zstd")
    if not magic.startswith(ZIP):
        return file
    packed = file.read()
    archive = ZipFile(io.BytesIO(packed))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise _too_large(name)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return io.BytesIO(packed)
    members = [m for m in archive.infolist() if not m.is_dir() and not Path(m.filename).name.startswith(".")]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files. Unpack it, and give the data files themselves.")
    return archive.open(members[0])


def _read_within_limits(stream: Stream, name: str, held: int = MAX_BYTES) -> tuple[bytearray, bool]:
    """The content, and whether that is all. Past `held` bytes it is only measured, lest it be held to be refused."""
    content, lines, size, counted = bytearray(), 0, 0, 0
    while chunk := stream.read(_CHUNK):
        if (size := size + len(chunk)) > MAX_BYTES:
            raise _too_large(name)
        if size <= held:
            content += chunk
        # A small file cannot have too many rows, and is spared the count.
        if size > min(limits.MAX_ROWS, held) and not content.startswith((ZIP, OLD_EXCEL, PARQUET)):
            lines += content.count(b"\n", counted, size - len(chunk))
            lines, counted = lines + int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))), size
            check_rows(lines - 1, name)
    return content, size <= held


def _too_large(name: str) -> InputError:
    return InputError(f"{name} unpacks to more than the limit of {MAX_BYTES // 2**30} GB. Export fewer columns.")
