"""A run's folder, on disk or in an object store. A file appears in it whole or not at all."""

import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from grids.errors import InputError
from storage.bucket import SCHEMES, Bucket, StoreError

UNFINISHED_PREFIX = "_writing-"

T = TypeVar("T")


@dataclass(frozen=True)
class Version:
    """A small file as it was at one time."""

    content: bytes
    modified_s: float
    """Seconds since 1970 by the clock of the store or file server."""
    tag: Any = None
    """What an object store needs to tell whether the file has changed since."""


class Folder(Protocol):
    """Names are relative, with forward slashes. Every method reports trouble as an `OSError`."""

    location: str
    before_change: Callable[[], None]
    """Called before each attempt of `writing` and `remove` to change a file. It raises to forbid that."""

    def names(self, within: str = "") -> list[str]:
        """What is directly in the folder or one of its subfolders, sorted; nothing if that is absent."""

    def read(self, name: str) -> bytes: ...

    def fetch(self, name: str, scratch: Path) -> Path | None:
        """A local file with this content, copied into `scratch` if need be; None if it is absent."""

    def writing(self, name: str) -> AbstractContextManager[Path]:
        """A local path to write to. It replaces the file when the block ends without an error."""

    def remove(self, name: str) -> None:
        """Removes a file, if it is there."""

    def version(self, name: str) -> Version | None:
        """The file as it is now; None if it is absent. One attempt."""

    def write_if(self, name: str, content: bytes, expected: Version | None) -> bool:
        """Writes only if the file is still as `expected` (None: absent), and says whether. One attempt."""

    def retrying(self, action: Callable[[], T]) -> T:
        """Repeats an action on this folder for as long as an outage is waited out."""

    def hurry(self) -> None:
        """From now on, an outage is waited out for seconds only."""


def open_folder(location: str | os.PathLike[str], *, patient: bool = True) -> Folder:
    """`patient` waits out an outage of an object store for minutes, and not for seconds."""
    text = os.fspath(location)
    if text.startswith(SCHEMES):
        return BucketFolder(text, patient=patient)
    if "://" in text:
        raise InputError(
            f"{text} cannot hold results. Give a folder, or s3://bucket/prefix (also gs:// or az://)."
        )
    return LocalFolder(Path(text).expanduser())


def write_bytes(folder: Folder, name: str, content: bytes) -> None:
    with folder.writing(name) as path:
        path.write_bytes(content)


def temporary_folder_error(error: OSError) -> InputError:
    place = tempfile.tempdir or os.environ.get("TMPDIR", "")
    return InputError(
        f"The temporary folder {place} cannot be written: {error.strerror or error}. "
        "Free some space there, or name another with the environment variable TMPDIR."
    )


@contextmanager
def temporary_errors() -> Iterator[None]:
    """For a block that writes to the temporary folder only, so that no other place is blamed."""
    try:
        yield
    except OSError as error:
        raise temporary_folder_error(error) from None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder within the temporary one, removed at the end."""
    with temporary_errors():
        scratch = tempfile.TemporaryDirectory(prefix="sweep-", ignore_cleanup_errors=True)
    with scratch as path:
        yield Path(path)


@contextmanager
def replacing(target: Path, move: Callable[[Path, Path], None] = os.replace) -> Iterator[Path]:
    """A path beside `target` that takes its place, once safely on disk, if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(unfinished_name())
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        move(draft, target)
        _sync_folder(target.parent)
    finally:
        with suppress(OSError):  # The next run removes it.
            if draft.exists():
                draft.unlink()


def unfinished_name() -> str:
    return f"{UNFINISHED_PREFIX}{secrets.token_hex(4)}"


def _sync_folder(path: Path) -> None:
    """Puts a rename on disk before any deletion that relies on it. Windows and some mounts cannot."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _create(draft: Path, target: Path) -> None:
    """Raises `FileExistsError` if the target exists. A hard link is atomic on network disks too."""
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:  # No hard links, as on FAT.
        if target.exists():
            raise FileExistsError(target) from None
        os.replace(draft, target)


class LocalFolder:
    def __init__(self, path: Path) -> None:
        self.location = str(path)
        self.path = path.absolute()
        self.before_change: Callable[[], None] = lambda: None

    def names(self, within: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self.path / within))
        except FileNotFoundError:
            return []

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def fetch(self, name: str, scratch: Path) -> Path | None:
        return self.path / name if (self.path / name).is_file() else None

    def writing(self, name: str) -> AbstractContextManager[Path]:
        def move(draft: Path, target: Path) -> None:
            self.before_change()
            os.replace(draft, target)

        self.before_change()
        return replacing(self.path / name, move)

    def remove(self, name: str) -> None:
        self.before_change()
        (self.path / name).unlink(missing_ok=True)

    def version(self, name: str) -> Version | None:
        try:
            with (self.path / name).open("rb") as file:
                return Version(file.read(), os.fstat(file.fileno()).st_mtime)
        except FileNotFoundError:
            return None

    def write_if(self, name: str, content: bytes, expected: Version | None) -> bool:
        def move_if_unchanged(draft: Path, target: Path) -> None:
            if self.version(name) != expected:
                raise FileExistsError(target)
            os.replace(draft, target)

        try:
            with replacing(self.path / name, move_if_unchanged if expected else _create) as draft:
                draft.write_bytes(content)
        except (FileExistsError, FileNotFoundError):  # The latter: a starting run cleared the draft away.
            return False
        return True

    def retrying(self, action: Callable[[], T]) -> T:
        return action()

    def hurry(self) -> None:
        pass


class BucketFolder:
    """A prefix in an object store. Files pass through the temporary folder."""

    def __init__(self, uri: str, *, patient: bool) -> None:
        self.location = uri.rstrip("/")
        self.before_change: Callable[[], None] = lambda: None
        self._bucket = Bucket(uri, patient=patient)

    def names(self, within: str = "") -> list[str]:
        return self.retrying(lambda: self._bucket.names(within))

    def read(self, name: str) -> bytes:
        return self.retrying(lambda: self._bucket.get(name))[0]

    def fetch(self, name: str, scratch: Path) -> Path | None:
        copy = scratch / name.replace("/", "-")

        def download() -> None:
            with temporary_errors():
                copy.write_bytes(b"")
            for chunk in self._bucket.chunks(name):
                with temporary_errors(), copy.open("ab") as file:
                    file.write(chunk)

        try:
            self.retrying(download)
        except FileNotFoundError:
            return None
        return copy

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        with scratch_folder() as scratch:
            try:
                yield scratch / "draft"
            except OSError as error:
                if isinstance(error, StoreError):  # The block may read from the store as it writes.
                    raise
                raise temporary_folder_error(error) from None
            self._change(lambda: self._bucket.put(name, scratch / "draft"))

    def remove(self, name: str) -> None:
        self._change(lambda: self._bucket.delete(name))

    def version(self, name: str) -> Version | None:
        try:
            return Version(*self._bucket.get(name))
        except FileNotFoundError:
            return None

    def write_if(self, name: str, content: bytes, expected: Version | None) -> bool:
        return self._bucket.put_if(name, content, expected.tag if expected else None)

    def retrying(self, action: Callable[[], T]) -> T:
        return self._bucket.retrying(action)

    def hurry(self) -> None:
        self._bucket.hurry()

    def _change(self, action: Callable[[], None]) -> None:
        def attempt() -> None:
            self.before_change()
            action()

        self.retrying(attempt)
