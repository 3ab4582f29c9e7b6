"""Coverage-guided fuzzing of the readers: any bytes are read or refused, without a crash or a hang.

    pip install atheris
    python -m benchmarks.fuzz SECONDS WORK_FOLDER [SEED_FOLDER ...]

The seeds are the heads of the tests' downloads and of any other files given. The work folder keeps the
corpus for the next run, and one input for each place that crashed; the exit status is 1 if there are any.
"""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

DOWNLOADS = Path(__file__).parents[1] / "tests" / "grids" / "readers" / "downloads"
MOST_BYTES = 6000
HANG_S = 60
"""Of wall time, which a busy machine stretches. An input that takes `SLOW_S` of CPU time is kept too."""
SLOW_S = 5
# The last byte of an input picks one.
TABLES: list[tuple[str, str | None, dict[str, Any]]] = [
    ("load", None, {}),
    ("load", "Europe/Berlin", {"unit": "kWh", "fill": "repeat"}),
    ("pv", "America/Denver", {"latitude": 40, "longitude": -105}),
    ("pv", None, {"unit": "W"}),
    ("price", "Europe/London", {}),
    ("price", None, {"unit": "/MWh", "date_order": "dmy"}),
]


def write_seeds(folders: list[Path], corpus: Path) -> None:
    corpus.mkdir(parents=True, exist_ok=True)
    for path in (path for folder in folders for path in folder.iterdir() if path.is_file()):
        raw = path.read_bytes()
        head = raw if len(raw) < MOST_BYTES else raw[: MOST_BYTES - 1].rpartition(b"\n")[0]
        for choice in range(0, len(TABLES), 2):
            (corpus / f"{path.name}.{choice}").write_bytes(head + bytes([choice + len(raw) % 2]))


def target(work: Path, seconds: float) -> Callable[[bytes], None]:
    import atheris

    with atheris.instrument_imports(include=["grids"]):
        from grids.errors import InputError
        from grids.readers import files, green_button, offers  # noqa: F401
        from grids.sections import Section
        from grids.series import plausibility, weather  # noqa: F401
        from grids.series.sources import open_source
    warnings.simplefilter("error", RuntimeWarning)
    faults, end_s, runs = set[str](), time.monotonic() + seconds, [0]

    def keep(name: str, data: bytes, story: str) -> None:
        if name not in faults:
            faults.add(name)
            (work / name).write_bytes(data)
            print(f"{work / name}\n{story}", flush=True)

    def read(data: bytes) -> None:
        kind, zone, settings = TABLES[data[-1] % len(TABLES) if data else 0]
        (work / "input").write_bytes(data[:-1])
        started_s, runs[0] = time.process_time(), runs[0] + 1
        try:
            with suppress(InputError):
                open_source(kind, "x", Section({"file": "input", **settings}, "[x]", work), zone)
        except BaseException as error:  # a panic of Polars is no Exception
            last = [each for each in traceback.extract_tb(error.__traceback__) if "grids" in each.filename][
                -1
            ]
            keep(f"crash-{Path(last.filename).stem}-{last.lineno}", data, traceback.format_exc(-3))
        if time.process_time() - started_s > SLOW_S:
            keep(f"slow-{len(faults)}", data, "")
        if time.monotonic() > end_s:
            print(f"{runs[0]:,} inputs, {len(faults)} faults", flush=True)
            os._exit(bool(faults))

    return read


def main() -> None:
    import atheris

    seconds, work, *seeds = sys.argv[1:]
    write_seeds([DOWNLOADS, *map(Path, seeds)], Path(work, "corpus"))
    flags = [f"-max_len={MOST_BYTES}", f"-timeout={HANG_S}", f"-artifact_prefix={work}/"]
    atheris.Setup([sys.argv[0], f"{work}/corpus", *flags], target(Path(work), float(seconds)))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
