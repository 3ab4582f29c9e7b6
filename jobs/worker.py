"""The worker: sizes batches of neighbouring scenarios with one long-lived sizer, in a Ray actor or not."""

import time
from typing import NamedTuple

import numpy as np

from grids.arrays import FloatArray
from grids.columns import ANSWER_COLUMNS, Answer, Status
from grids.parameters import Parameters
from jobs.faults import process_faults, raise_interrupt, raise_process_fault
from jobs.model.site import Site
from jobs.scenarios import Setup, Sites

TEXT_FIELDS = tuple(column.name for column in ANSWER_COLUMNS if column.kind == "name")
NUMBER_FIELDS = tuple(name for name in Answer._fields if name not in TEXT_FIELDS)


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
        answers = []
        with process_faults():
            for site, params in self._sites.problems(scenarios):
                answers.append(self.size(site, params))
                raise_interrupt()
                if time.perf_counter() - began > budget_s:
                    break
        return Answers.of(answers, time.perf_counter() - began)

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
            from jobs.sizing.sizer import Sizer

            self.sizer = Sizer(self._setup.search, kernel_repays=self._setup.kernel_repays)
