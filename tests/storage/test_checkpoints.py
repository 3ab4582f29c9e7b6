import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from storage import checkpoints as module
from storage.checkpoints import SCHEMA, Checkpoints
from storage.folder import open_folder


def rows(*entries):
    """From (id, status, solves)."""
    given = pl.DataFrame(entries, ["scenario_id", "status", "solves"], orient="row")
    return pl.concat([SCHEMA.to_frame(), given], how="diagonal")


def stored(checkpoints, ids, folder):
    pl.DataFrame({"scenario_id": ids}).write_parquet(folder / "ids.parquet")
    found = pl.concat(checkpoints.grid_rows(folder / "ids.parquet"))
    return found.select("scenario_index", "scenario_id", "status", "solves").rows()


@settings(max_examples=30)
@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from(["optimal", "failed"])), max_size=8))
def test_an_answer_beats_a_failure_and_else_the_later_row_wins(tmp_path_factory, written):
    folder, best = tmp_path_factory.mktemp("run"), {}
    for number, (name, status) in enumerate(written):
        Checkpoints(open_folder(folder)).append(rows((name, status, number)))
        if status == "optimal" or best.get(name, ("failed",))[0] == "failed":
            best[name] = (status, number)
    wanted = list("dcaez")
    expected = [(index, name, *best[name]) for index, name in enumerate(wanted) if name in best]
    assert stored(Checkpoints(open_folder(folder)), wanted, folder) == expected


def test_many_small_parts_are_merged_without_losing_a_row(tmp_path):
    checkpoints, names = Checkpoints(open_folder(tmp_path)), [f"s{number}" for number in range(70)]
    for number, name in enumerate(names):
        checkpoints.append(rows((name, "optimal", number)))
        checkpoints.compact()
    assert len(list(tmp_path.glob("_checkpoints/*"))) == 7
    expected = [(number, name, "optimal", number) for number, name in enumerate(names)]
    assert stored(checkpoints, names, tmp_path) == expected
    assert stored(Checkpoints(open_folder(tmp_path)), names, tmp_path) == expected


def test_parts_that_hold_some_rows_of_every_block_are_each_read_only_a_few_times(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "BLOCK_ROWS", 20)
    monkeypatch.setattr(module, "_PIECE_ROWS", 3)
    checkpoints, reads = Checkpoints(open_folder(tmp_path)), []
    for part in range(4):
        numbers = list(range(part, 200, 4))[::-1]
        written = rows(*((f"s{number}", "optimal", number) for number in numbers))
        checkpoints.append(written.with_columns(scenario_index=pl.Series(numbers)))
    read = checkpoints._read
    monkeypatch.setattr(checkpoints, "_read", lambda name: reads.append(name) or read(name))
    expected = [(number, f"s{number}", "optimal", number) for number in range(200)]
    assert stored(checkpoints, [each[1] for each in expected], tmp_path) == expected
    assert len(reads) == 4 * 3
