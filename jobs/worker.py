"""The worker: sizes batches of neighbouring scenarios with one long-lived sizer, in a Ray actor or not."""

import math
import time
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray, IntArray
from grids.columns import ANSWER_COLUMNS, Answer, Status
from grids.grid import COLUMN
from grids.parameters import Parameters
from jobs.faults import process_faults, raise_interrupt, raise_process_fault
from jobs.model.site import Site
from jobs.scenarios import Setup, Sites

TEXT_FIELDS = tuple(column.name for column in ANSWER_COLUMNS if column.kind == "name")
NUMBER_FIELDS = tuple(name for name in Answer._fields if name not in TEXT_FIELDS)
_BATTERY_PRICES = ("battery_cost_per_kwh", "capex_per_kwh", "capex_per_kw", "capex_fixed", "om_per_kwh_year")


class Answers(NamedTuple):
    """Answers by column, which is far cheaper to send and store than by row."""

    numbers: FloatArray
    """One row for each of `NUMBER_FIELDS`."""
    texts: dict[str, tuple[str | None, ...]]
    seconds: float

    @classmethod
    def of(cls, answers: list[Answer], seconds: float) -> "Answers":
        columns = dict(zip(Answer._fields, zip(*answers, strict=True), strict=True))
        numbers = np.array([columns[name] for name in NUMBER_FIELDS], dtype=float)
        return cls(numbers, {name: columns[name] for name in TEXT_FIELDS}, seconds)

    def repeated(self, counts: list[int]) -> "Answers":
        """Each answer this many times. Its time is shared among them."""
        if len(counts) == sum(counts):
            return self
        numbers = self.numbers.copy()
        numbers[NUMBER_FIELDS.index("solve_seconds")] /= counts
        texts = {
            name: tuple(np.array(each, dtype=object).repeat(counts)) for name, each in self.texts.items()
        }
        return Answers(numbers.repeat(counts, axis=1), texts, self.seconds)

    @property
    def size(self) -> int:
        return self.numbers.shape[1]

    @property
    def failures(self) -> int:
        return self.texts["status"].count(Status.FAILED)


class Worker:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._sites = Sites(setup.inputs, setup.labels)
        self._renew_sizer()

    def solve(self, scenarios: FloatArray, budget_s: float) -> Answers:
        """Answers for the first rows: at least one, and as many more as start within the budget."""
        began = time.perf_counter()
        answers, counts, row, dearer_ends = [], [], 0, None
        with process_faults():
            problem_at = self._sites.problem_at(scenarios)
            while row < len(scenarios):
                answers.append(answer := self.size(*problem_at(row)))
                end = row + 1
                if _holds_if_dearer(answer):
                    dearer_ends = _dearer_ends(scenarios) if dearer_ends is None else dearer_ends
                    end = int(dearer_ends[row])
                counts.append(end - row)
                row = end
                raise_interrupt()
                if time.perf_counter() - began > budget_s:
                    break
        return Answers.of(answers, time.perf_counter() - began).repeated(counts)

    def size(self, site: Site, params: Parameters) -> Answer:
        """One scenario's answer, which may be `failed`. A fault of the process raises `ProcessFault`."""
        try:
            return self.sizer.size(site, params)
        except Exception as error:  # One scenario must not cost the others, nor leave them a broken model.
            raise_process_fault(error)
            self._renew_sizer()
            return Answer(Status.FAILED, f"Unexpected {type(error).__name__}: {error}")

    def _renew_sizer(self) -> None:
        with process_faults():
            self.sizer = self._setup.new_sizer()


def _holds_if_dearer(answer: Answer) -> bool:
    """Whether a screen found that no trade pays for its wear, and no column would change with dearer wear."""
    return answer.status == Status.UNECONOMIC and not answer.solves and math.isnan(answer.cost_lower_bound)


def _dearer_ends(scenarios: FloatArray) -> IntArray:
    """For each row, the end of those after it that differ only in dearer wear and the battery's price."""
    words, wear = scenarios.view(np.uint64), scenarios[:, COLUMN["battery_cost_per_kwh"]]
    differs = words[1:] != words[:-1]
    differs[:, [COLUMN[name] for name in _BATTERY_PRICES]] = False
    ends = np.append(np.flatnonzero(differs.any(axis=1) | (wear[1:] < wear[:-1])) + 1, len(scenarios))
    return ends.repeat(np.diff(ends, prepend=0))
