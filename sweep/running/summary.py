"""What `sweep run` and `sweep status` say about a run's folder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import polars as pl

from grids.columns import Status
from grids.notices import Notice, as_notice
from grids.purchase import is_purchase
from storage.locks import live_holder
from storage.manifest import RESULTS
from storage.runs import StoredRun
from sweep.running.answers import is_papers_study, run_warnings, stored_notices, verdict
from sweep.running.runner import RunCounts
from sweep.text.numbers import counted, duration, number, span
from sweep.text.tables import table, table_chunks

_MOST_LISTED_ROWS, _MOST_LISTED_FAILURES = 16, 5


def tallies(run: StoredRun) -> dict[str, int]:
    """The number of rows of each status that occurs."""
    return dict(run.scan().group_by("status").len().collect().iter_rows())


def summary_lines(run: StoredRun, outcome: RunCounts) -> Iterator[str]:
    scenarios = run.manifest["grid"]["scenarios"]
    if outcome.reused == scenarios:
        yield f"Nothing to solve: {counted(scenarios, 'scenario')}, all done before."
    else:
        where = f"on {counted(outcome.workers, 'Ray worker')}" if outcome.workers else "in one process"
        reused = f"; {outcome.reused:,} more were done before" if outcome.reused else ""
        sized = counted(scenarios - outcome.reused, "scenario")
        yield f"Sized {sized} in {duration(outcome.seconds)} {where}{reused}."
    yield from _tally_lines(run)
    yield from _listing(run) if scenarios <= _MOST_LISTED_ROWS else ()
    yield from _failure_lines(run)
    if is_papers_study(run):
        yield from (f"\nNote: {text}" for text in run_warnings(run))
    yield f"\nResults: {run.location}/{RESULTS}"
    follow_ups = ["report {}", "analyze {}", "show {} 0"] if scenarios > 1 else ["show {} 0"]
    if any(axis["name"] in ("battery", "fixed_capacity_kwh") for axis in run.manifest["grid"]["axes"]):
        follow_ups.insert(0, "recommend {}")
    yield "Next:    " + "   ".join(f"sweep {command.format(run.location)}" for command in follow_ups)


@dataclass(frozen=True, repr=False)
class RunStatus:
    state: str
    """One of running, stopped and complete."""
    scenarios: int
    done: int
    counts: Mapping[str, int]
    """The number of rows of each status that occurs."""
    warnings: tuple[Notice, ...]
    text: str

    def __repr__(self) -> str:
        return self.text


def status_of(run: StoredRun) -> RunStatus:
    counts, holder = tallies(run), live_holder(run.folder)
    state = "running" if holder else "complete" if run.complete else "stopped"
    said = (*stored_notices(run), *map(as_notice, run_warnings(run) if run.complete else ()))
    status = RunStatus(state, run.manifest["grid"]["scenarios"], sum(counts.values()), counts, said, "")
    return replace(
        status, text="\n".join(_status_lines(run, status, f"running ({holder})" if holder else state))
    )


def _status_lines(run: StoredRun, status: RunStatus, state: str) -> Iterator[str]:
    manifest, grid = run.manifest, run.manifest["grid"]
    yield f"{run.location}: {state}, {status.done:,} of {counted(status.scenarios, 'scenario')} done."
    if state == "stopped":
        yield "Run the same `sweep run` command again to resume."
    yield from _tally_lines(run)
    yield from _failure_lines(run)
    entries = [
        ("Grid", grid["name"]),
        *(("Axis", f"{axis['name']}, {axis['count']:,} values") for axis in grid["axes"]),
        ("Search", ", ".join(f"{key} = {value}" for key, value in manifest["search"].items())),
        *((name.capitalize(), manifest[name]) for name in ("started", "finished") if name in manifest),
        *(("Input", f"{each['file']}, sha256 {each['sha256'][:12]}") for each in manifest["inputs"]),
        *(("Warning", warning) for warning in status.warnings),
        ("Versions", ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())),
    ]
    yield ""
    yield from (f"{label:<9} {text}" for label, text in entries)


def _tally_lines(run: StoredRun) -> list[str]:
    """For each status and what it means for the goal: the count, and the range of sizes."""
    size = pl.col("capacity_kwh")
    figures = pl.len(), size.min().alias("low"), size.median().alias("middle"), size.max().alias("high")
    chosen = pl.col("pv_size_kwp").filter(pl.col("optimize_pv") & size.is_not_null())
    arrays = chosen.min().alias("low_kwp"), chosen.max().alias("high_kwp")
    found = run.scan().group_by("status", verdict()).agg(*figures, *arrays).collect().rows()
    found.sort(key=lambda row: (list(Status).index(row[0]), -row[2], row[1]))
    rows = [
        (f"{count:,}", status, _sizes(*sizes[:3]) + _arrays(*sizes[3:]) + meaning)
        for status, meaning, count, *sizes in found
    ]
    return table(rows, "><<", indent=2) if rows else []


def _sizes(low_kwh: float, median_kwh: float, high_kwh: float | None) -> str:
    if not high_kwh:
        return ""
    median = f", median {number(median_kwh)}" if low_kwh < high_kwh else ""
    return f"{span(low_kwh, high_kwh, 'capacity_kwh')}{median}; "


def _arrays(low_kwp: float, high_kwp: float | None) -> str:
    return "" if high_kwp is None else f"{span(low_kwp, high_kwp, 'pv_size_kwp')} of PV; "


def _listed_outputs(rows: pl.DataFrame) -> Iterator[str]:
    """What was chosen, what it saves and, for a purchase, what that is worth."""
    prices_pv = (rows["pv_capex_per_kwp"] + rows["pv_om_per_kwp_year"] > 0).any()
    yield "capacity_kwh"
    if rows["optimize_power"].any():
        yield "power_kw"
    if rows["optimize_pv"].any():
        yield "pv_size_kwp"
    yield "savings"
    if is_purchase(lambda name: rows[name].to_list()):
        yield from ("npv", "payback_years")
    if prices_pv:
        yield "system_npv"
    if (rows["pv_kwh"] > 0).any() and ("economic" in rows["goal"] or "fixed" in rows["goal"]):
        yield "self_sufficiency"


def _listing(run: StoredRun) -> Iterator[str]:
    axes = [axis["name"] for axis in run.manifest["grid"]["axes"]]
    rows = run.scan().collect()
    rows = rows.select("scenario_index", *axes, "status", *_listed_outputs(rows))
    yield "\n" + "".join(table_chunks(iter([rows]), max_rows=_MOST_LISTED_ROWS, width=None)).rstrip()


def _failure_lines(run: StoredRun) -> Iterator[str]:
    failed = run.scan().filter(pl.col("status") == Status.FAILED).group_by("reason", maintain_order=True)
    reasons = failed.agg(pl.len(), pl.col("scenario_id").first()).sort("len", descending=True).collect()
    for reason, count, example in reasons.head(_MOST_LISTED_FAILURES).iter_rows():
        yield f"Failed: {example}{f' and {count - 1:,} more' if count > 1 else ''}. {reason}"
    if not reasons.is_empty():
        yield "To solve the failed scenarios again, run with --retry-failed."
