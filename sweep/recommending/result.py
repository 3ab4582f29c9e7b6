"""A recommendation, as data. Labels and sentences are plain text, and may hold users' names."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from grids.arrays import FloatArray, IntArray
from jobs.model.finance import Aging, CashFlow
from sweep.recommending.cases import HARDWARE
from sweep.recommending.rules import Rule, Variable

FORESIGHT = "optimal"
"""The controller that knows the future."""
CLOSE_CALL = 0.02
"""As a share of the price: a smaller lead in mean NPV decides nothing."""


@dataclass(frozen=True, eq=False)
class Option:
    """One thing to buy. Its NPVs are over the cases in which it holds the site's limits."""

    label: str
    settings: Mapping[str, Any]
    """Its value of each choice; None where that does not apply."""
    is_nothing: bool
    is_purchase: bool
    """False for buying nothing, and for a free change such as another tariff alone."""
    price: float
    """Its mean over the cases, after any rebate."""
    capacity_kwh: float
    power_kw: float
    pv_kwp: float
    npv: FloatArray
    """By case; NaN where it breaks a limit."""
    mean_npv: float
    own_npv: FloatArray
    """What the purchase itself adds: `npv` without what a free change earns anyway."""
    own_mean_npv: float
    p10_npv: float
    p90_npv: float
    share_paying: float
    """The share of the cases in which `own_npv` is above 0."""
    share_best: float
    """Options that tie in a case share it."""
    max_regret: float
    """The most by which another option beats it in any case."""
    share_feasible: float
    row: Mapping[str, Any] | None
    """Its row of results in the typical case; None if it is a battery that breaks a limit there."""
    row_in: Callable[[int], Mapping[str, Any]]
    """Its row of results in any case."""
    savings: float | Aging
    """In the typical case, over the horizon or by year. Like `own_npv`, it leaves out a free change."""
    cash: CashFlow
    """What those savings come to."""

    @property
    def npv_per_price(self) -> float:
        return self.own_mean_npv / self.price if self.price > 0 else math.inf


@dataclass(frozen=True, eq=False)
class Switch:
    """The best change that costs nothing, such as another tariff. Purchases are not credited with it."""

    settings: Mapping[str, Any]
    case_npv: FloatArray
    mean_npv: float
    npv: float
    """In the typical case, as are `savings_per_year` and `row`."""
    savings_per_year: float
    row: Mapping[str, Any]

    @property
    def cost_words(self) -> str:
        """Other equipment is not free, though the run gives it no price."""
        return "has no price in this study" if set(self.settings) & set(HARDWARE) else "costs nothing"


@dataclass(frozen=True)
class ControllerTest:
    """How the option that is best with foresight does under the best real controller."""

    controller: str
    own_mean_npv: float
    holds_limits: bool
    cases: int
    """How many were solved."""
    changes_advice: bool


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
    switch: Switch | None
    sized: bool
    """Whether the options are candidate sizes, solved because each scenario had a size of its own."""
    requires_backup: bool
    """Whether every battery has a `survival_target`. Meeting one then counts among the site's limits."""
    typical: Mapping[str, Any]
    """A middling case, in which the featured option's NPV is near its mean."""
    variables: tuple[Variable, ...]
    """The values of `uncertain` in each case."""
    case_levels: IntArray
    """A row for each case: its position on the axes. The same case has the same position at every site."""
    left_out: Mapping[str, int]
    """How many cases were not compared, by reason."""
    stand_ins: tuple[str, ...]
    """The inputs that are not the site's own: any of "pv", "load", "profile" and "tariff"."""
    cautions: Mapping[str, str]
    currency: str
    where: str | None
    choose: tuple[str, ...]
    site: str | None = None
    settled: Mapping[str, Any] = field(default_factory=dict)
    """Each setting of the method that the run varies, with the value that the advice rests on."""
    ceiling: "Recommendation | None" = None
    """The ranking with perfect foresight, where this one is for a real controller."""
    controller_test: ControllerTest | None = None
    """Where this ranking assumes foresight, and a real controller did not change it."""
    failures: tuple[Failure, ...] = ()
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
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
        """The best purchase, whether or not it pays."""
        return next((option for option in self.options if option.is_purchase), None)

    @property
    def controller(self) -> str | None:
        """What runs the best battery; None if no option has one."""
        return next((each.row["controller"] for each in self.options if each.capacity_kwh and each.row), None)

    def like(self, option: Option) -> Option | None:
        """The same option in this ranking, given one from another."""
        return next((each for each in self.options if each.label == option.label), None)

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html
