"""The options on two outputs at once. The page finds those that no other beats on the two picked."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from storage.runs import StoredRun
from sweep.reporting.selection import Selection, selected
from sweep.sensitivity.cube import PRODUCT_AXES
from sweep.text.labels import axis_title, described, in_sentence, suffix, title, with_unit

# fmt: off
_OFFERED = (
    "npv", "outage_survival", "backup_worst_h", "backup_median_h", "self_sufficiency", "system_npv",
    "savings", "self_consumption", "purchase_cost", "peak_import_kw", "capacity_kwh",
)
_LESS_IS_BETTER = (
    "cost", "total_cost", "capital_cost", "purchase_cost", "battery_purchase_cost", "payback_years",
    "import_kwh", "peak_import_kw", "capacity_kwh", "power_kw", "capacity_loss_kwh",
)
# fmt: on
_ALSO_CHOSEN = ("savings_share", "survival_target", "reserve_soc")
_MOST_OPTIONS = 2_000


def pareto(
    run: StoredRun, selection: Selection, where: str | None, choose: Sequence[str]
) -> dict[str, Any] | None:
    """Each option's mean of each figure; null if it lacks the figure in any case, as where it is infeasible.

    None for several sites, and unless there are options that all meet the same number of cases.
    """
    chosen = (*PRODUCT_AXES, *_ALSO_CHOSEN, *choose)
    choices = [name for name in selection.swept if name in chosen and name not in selection.factors]
    if not choices or "site" in selection.swept:
        return None
    rows = selected(run, where)
    stored = rows.collect_schema()
    names = [name for name in dict.fromkeys((*selection.outputs, *_OFFERED)) if name in stored]
    if "outage_h" in choices and "outage_survival" in names:  # A short outage would beat a long one.
        names.remove("outage_survival")
    cases = pl.len().alias("scenario_id")  # Under a name that no output can have.
    means = (pl.when(~pl.col(name).has_nulls()).then(pl.col(name).cast(float).mean()) for name in names)
    options = rows.group_by(choices, maintain_order=True).agg(cases, *means).collect(engine="streaming")
    names = [name for name in names if options[name].drop_nulls().round_sig_figs(7).n_unique() > 1]
    if len(names) < 2 or len(options) > _MOST_OPTIONS or options["scenario_id"].n_unique() > 1:
        return None
    # Sizes and money go together, so the chart opens on a figure of another kind.
    others = (name for name in names[1:] if described(name).role not in ("cost", "purchase", "size"))
    return {
        "choices": [in_sentence(name) for name in choices],
        "cases": options["scenario_id"][0],
        "labels": [", ".join(map(with_unit, choices, values)) for values in options.select(choices).rows()],
        "opening": [names.index(next(others, names[1])), 0],
        "figures": [
            {
                "title": title(name),
                "axisTitle": axis_title(name, selection.currency),
                "suffix": suffix(name, selection.currency),
                "more": name not in _LESS_IS_BETTER,
                "values": options[name].to_list(),
            }
            for name in names
        ],
    }
