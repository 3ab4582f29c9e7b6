"""The bytes of the files that a source names, out of their folders and gzip, zip or tar archives."""

import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from grids.errors import InputError
from grids.readers.settings import Settings, check_bytes, files_in, is_hidden

ZIP, _GZIP = b"PK\3\4", b"\x1f\x8b"
_DAMAGE = (
    zipfile.BadZipFile, tarfile.TarError, lzma.LZMAError, zlib.error, EOFError, NotImplementedError, OSError,
    ValueError, OverflowError,
)  # fmt: skip
_MOST_NESTED = 3


def unpacked_files(settings: Settings) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each file, unpacked."""
    paths = list(dict.fromkeys(file for path in settings.paths for file in files_in(path)))
    are_names_unique = len({path.name for path in paths}) == len(paths)
    size = 0
    for path in paths:
        name = path.name if are_names_unique else f"{path.parent.name}/{path.name}"
        own = replace(settings, name=name)
        try:
            check_bytes(size + path.stat().st_size, settings)
            raw = path.read_bytes()
        except OSError as error:
            raise own.error(f"cannot be read: {error.strerror}.") from None
        with refusing_damage(own):
            for member in _unpacked(raw, own):
                check_bytes(size := size + len(member[1]), settings, "expands to")
                yield member


@contextmanager
def refusing_damage(settings: Settings) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise settings.error(f"is a damaged archive or workbook ({error}). Download it again.") from None


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def open_zip(raw: bytes, settings: Settings) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    check_bytes(sum(member.file_size for member in archive.infolist()), settings, "expands to")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise settings.error("is locked with a password. Unpack it first.")
    return archive


def _unpacked(raw: bytes, settings: Settings, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """The file itself, or those that a gzip, zip or tar archive holds."""
    members: Iterable[tuple[str, bytes]]
    if raw.startswith(_GZIP):
        size = 0
        with gzip.open(io.BytesIO(raw)) as stream:  # its trailer cannot be trusted for the size
            while chunk := stream.read(1 << 24):
                check_bytes(size := size + len(chunk), settings, "expands to")
        members = [(settings.name, gzip.decompress(raw))]
    elif raw.startswith(ZIP) and not _is_workbook(archive := open_zip(raw, settings)):
        members = ((name, archive.read(name)) for name in sorted(archive.namelist()) if _is_own(name))
    elif raw[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as tar:
            files = [each for each in tar if each.isfile() and not each.issparse() and _is_own(each.name)]
        members = ((each.name, raw[each.offset_data : each.offset_data + each.size]) for each in files)
    else:
        yield settings.name, raw
        return
    if depth == _MOST_NESTED:
        raise settings.error(f"is packed more than {_MOST_NESTED} archives deep. Unpack it first.")
    for name, content in members:
        yield from _unpacked(content, replace(settings, name=name), depth + 1)


def _is_own(member: str) -> bool:
    return not member.endswith("/") and not is_hidden(member)
