"""What the client report says about power cuts."""

from collections.abc import Iterator

from grids.columns import Status
from jobs.model.outage import COUNTED_H
from sweep.reporting.client.study import Study
from sweep.reporting.client.words import quoted, share
from sweep.running.replay import row_cash_flow
from sweep.text.numbers import percent

_NO_RESERVE = {"reserve_soc": 0.0, "survival_target": 0.0}
_ENDS = ("initial_soc", "final_soc")
"""A reserve makes the battery start and end full. Without one it need not."""


def backup_sentences(study: Study) -> Iterator[str]:
    """How long the battery lasts, and what holding energy back for that costs."""
    row = study.solved.scenario.row
    if not study.offer.capacity_kwh:
        return
    if row["backup_median_h"] is not None:
        counted_h = max(COUNTED_H, row["outage_h"])
        typical, worst = (_lasting(row[name], counted_h) for name in ("backup_median_h", "backup_worst_h"))
        survived = {0.0: "none", 1.0: "all"}.get(row["outage_survival"]) or percent(row["outage_survival"])
        yield (
            f"In a power cut the battery typically carries {_load(study)} for {typical}, and at worst for "
            f"{worst}. It gets through {survived} of the cuts that last {_lasting(row['outage_h'])}."
        )
    if row["reserve_soc"] or row["survival_target"]:
        (free,) = study.solved.scenario.answers(_NO_RESERVE | dict.fromkeys(_ENDS, row["min_soc"]))
        if free.status not in (Status.FAILED, Status.INFEASIBLE):
            cost = (
                row_cash_flow({**row, **free._asdict()}).savings_per_year
                - row_cash_flow(row).savings_per_year
            )
            yield (
                f"The reserve for power cuts costs {study.words.money(max(cost, 0.0))} a year in lost "
                "savings, which the figures include."
            )


def _load(study: Study) -> str:
    row = study.solved.scenario.row
    load = f"the load {quoted(row['backup_load'])}" if row["backup_load"] != "none" else "the site's use"
    return load if row["backup_load_share"] == 1 else f"{share(row['backup_load_share'])} of {load}"


def _lasting(hours: float, counted_h: float = float("inf")) -> str:
    """Rounded down, so that it promises no more than there is."""
    if hours >= 72:
        return f"{hours // 24:.0f} days{' or more' * (hours >= counted_h)}"
    if hours < 1:
        return f"{60 * hours:.0f} minutes" if hours else "no time at all"
    return f"{int(100 * hours + 1e-6) / 100:g} hour{'s' * (hours != 1)}"
