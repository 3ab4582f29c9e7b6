"""A recommendation, as data. Labels and sentences are plain text, and may hold users' names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from grids.arrays import FloatArray
from jobs.model.finance import CashFlow
from sweep.recommending.rules import Rule


@dataclass(frozen=True, eq=False)
class Option:
    """One thing to buy. Its NPVs are over the cases in which it holds the site's limits."""

    label: str
    settings: Mapping[str, Any]
    """Its value of each choice; None where that does not apply."""
    is_nothing: bool
    capacity_kwh: float
    power_kw: float
    pv_kwp: float
    npv: FloatArray
    """By case; NaN where it breaks a limit."""
    mean_npv: float
    p10_npv: float
    p90_npv: float
    share_paying: float
    share_best: float
    """Options that tie in a case share it."""
    max_regret: float
    """The most by which another option beats it in any case."""
    share_feasible: float
    row: Mapping[str, Any] | None
    """Its row of results in the typical case; None if it is a battery that breaks a limit there."""
    savings: float
    """In the typical case: over the horizon, against buying nothing."""
    cash: CashFlow
    """What those savings come to."""


@dataclass(frozen=True)
class Failure:
    """One way in which the best option disappoints, and the cases in which it does."""

    kind: Literal["limits", "loses", "beaten"]
    what: str
    """Such as "loses money"."""
    count: int
    rules: tuple[Rule, ...]
    coverage: float
    """The share of those cases that the rules cover together."""
    rival: Option | None = None
    """The option that beats it."""


@dataclass(frozen=True, eq=False, repr=False)
class Recommendation:
    options: tuple[Option, ...]
    """The best first: by the share of the cases in which they hold the limits, then by mean NPV."""
    choices: tuple[str, ...]
    uncertain: tuple[str, ...]
    """The axes and factors that the buyer does not control. A case is one combination of their values."""
    cases: int
    with_array: bool
    """Whether the PV is part of the purchase, so that buying nothing means having no PV either."""
    baseline: Mapping[str, Any]
    """What buying nothing keeps of the choices that are no purchase, such as the tariff."""
    sized: bool
    """Whether the options are candidate sizes, solved because each scenario had a size of its own."""
    typical: Mapping[str, Any]
    """A middling case, in which the featured option's NPV is near its mean."""
    failures: tuple[Failure, ...]
    left_out: Mapping[str, int]
    """How many cases were not compared, by reason."""
    cautions: Mapping[str, str]
    currency: str
    where: str | None
    table: pl.DataFrame
    """The rows of `recommendation.parquet`."""
    text: str = ""
    html: str = ""
    location: str | None = None
    """Where the table was written."""

    @property
    def best(self) -> Option:
        return self.options[0]

    @property
    def nothing(self) -> Option:
        return next(option for option in self.options if option.is_nothing)

    @property
    def featured(self) -> Option | None:
        """The best option other than buying nothing."""
        return next((option for option in self.options if not option.is_nothing), None)

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html
