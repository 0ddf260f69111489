"""Compressed files are recognised by their first bytes, and unpacked up to a limit."""

import bz2
import errno
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from alpha_ewm.data import limits
from alpha_ewm.data.text import listed
from alpha_ewm.errors import InputError

# An Office file may keep its other parts in any folder.
_WORKBOOK_PARTS = {"_rels/.rels", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MOST_LAYERS = 3
# zipfile raises RuntimeError for a password, and ValueError or IndexError for a bad directory.
_DAMAGE = (
    *(OSError, EOFError, RuntimeError, ValueError, IndexError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)


def first_bytes(path: Path, count: int = 512) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def unpack(path: Path, scratch: Path) -> Path:
    """`path` itself, or the one table inside it, written into `scratch`."""
    packed = path.stat().st_size
    try:
        for layer in range(_MOST_LAYERS + 1):
            opener = _opener(path, packed)
            if opener is None:
                return path
            target = scratch / f"unpacked-{layer}"
            with opener(path) as source, target.open("wb") as out:
                while block := source.read(2**20):
                    limits.require_unpacked(out.tell() + len(block), packed)
                    out.write(block)
            path = target
    except InputError:
        raise
    except _DAMAGE as error:
        if getattr(error, "errno", None) == errno.ENOSPC:
            raise InputError(
                "the disk is too full to unpack the data. Free some space, or set TMPDIR."
            ) from None
        raise InputError(
            "the compressed file is damaged, cut short or locked with a password. "
            "Fetch it again, or unpack it yourself."
        ) from None
    raise InputError("the data is an archive within archives. Unpack it yourself.")


def _opener(path: Path, packed: int) -> Callable[[Path], Any] | None:
    start = first_bytes(path)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", start):
        return bz2.open
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.open
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return lambda file: pa.input_stream(file, compression="zstd")
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
        return _tar_member
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        with zipfile.ZipFile(path) as archive:
            limits.require_unpacked(sum(part.file_size for part in archive.infolist()), packed)
            return None if _WORKBOOK_PARTS & set(archive.namelist()) else _zip_member
    return None


@contextmanager
def _zip_member(path: Path) -> Iterator[Any]:
    with zipfile.ZipFile(path) as archive:
        names = [part.filename for part in archive.infolist() if not part.is_dir()]
        with archive.open(_only_table(names)) as member:
            yield member


@contextmanager
def _tar_member(path: Path) -> Iterator[Any]:
    with tarfile.open(path, "r:") as archive:
        yield archive.extractfile(_only_table([part.name for part in archive if part.isfile()]))


def _only_table(names: list[str]) -> str:
    # macOS adds hidden files of its own to an archive.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        held = f"{len(names)} files ({listed(names)})" if names else "no file"
        raise InputError(f"the archive holds {held}. Unpack it, and name the one with the data.")
    return names[0]
