"""`run.json`: what a folder's results are of, and whether they are finished."""

import json
from typing import Any

from grids.errors import InputError
from storage.folder import Folder, write_bytes
from storage.migrations import upgrade_manifest
from storage.schema import FORMAT_VERSION

MANIFEST = "run.json"
RESULTS = "results.parquet"
GRID_FOLDER = "_grid"
_FORMAT = "sweep results"

Manifest = dict[str, Any]


def read_manifest(folder: Folder) -> Manifest | None:
    """None where there is no `run.json`. One that is not ours, or is from a later release, is refused."""
    try:
        manifest = json.loads(folder.read(MANIFEST))
    except FileNotFoundError:
        return None
    except ValueError:
        manifest = None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if not isinstance(version, int) or (version <= FORMAT_VERSION and manifest.get("format") != _FORMAT):
        raise InputError(
            f"{folder.location}/{MANIFEST} is damaged or was not written by sweep. Choose another folder; "
            "or, if it is sweep's, delete that one file and run the grid again, which keeps finished rows."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder.location} holds results of format version {version}, and this sweep knows up to "
            f"{FORMAT_VERSION}. Upgrade sweep, or choose another folder."
        )
    return upgrade_manifest(manifest)


def write_manifest(folder: Folder, entries: Manifest) -> None:
    stamp = {"format": _FORMAT, "format_version": FORMAT_VERSION}
    manifest = stamp | entries | stamp  # First in the file, and never an older one.
    write_bytes(folder, MANIFEST, json.dumps(manifest, indent=2).encode() + b"\n")


def grid_file(fingerprint: str, suffix: str) -> str:
    """Files that belong to one grid carry its fingerprint, so replacing `run.json` switches them at once."""
    return f"{GRID_FOLDER}/{fingerprint}{suffix}"
