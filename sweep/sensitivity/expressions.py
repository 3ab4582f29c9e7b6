"""Outputs that are SQL expressions: they become columns of a copy of the results."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from grids.errors import InputError
from storage.runs import StoredRun
from sweep.sensitivity.findings import Question
from sweep.sensitivity.frames import Results, open_any_results, with_columns


@contextmanager
def open_question(results: Results, question: Question) -> Iterator[tuple[StoredRun, Question]]:
    """The run with a column for every output, and the question in terms of those columns."""
    with open_any_results(results, question.where) as (run, where):
        question, stored = replace(question, where=where), run.scan().collect_schema()
        texts = [text for text in question.outputs or () if text not in stored and not text.isidentifier()]
        if not texts:
            yield run, question
            return
        from sweep.querying.api import evaluated

        columns = {text: evaluated(run, text) for text in texts}
        names = {text: frame.columns[1] for text, frame in columns.items()}
        taken = {name.casefold() for name in stored}
        for text, name in names.items():
            if name.casefold() in taken:
                raise InputError(f'--output {text}: there is already a column "{name}". End it with: as NAME')
            taken.add(name.casefold())
        first, *others = columns.values()
        outputs = tuple(names.get(text, text) for text in question.outputs or ())
        with with_columns(run, first.hstack([each.to_series(1) for each in others])) as wider:
            yield wider, replace(question, outputs=outputs, expressions={n: t for t, n in names.items()})
