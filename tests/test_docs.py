"""The manual's generated tables are current, its links lead somewhere, and its examples run."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

import sweep
from grids.config.gridfile import read_grid
from sweep.running.preparation import prepare

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"))


def test_the_generated_tables_and_the_api_reference_are_current():
    pages = runpy.run_path(str(ROOT / "docs" / "tables.py"))["pages"]()
    for path, text in pages.items():
        assert path.name == "api.md" or "| --- |" in text.partition("writes this table -->")[2][:200]
        assert path.read_text("utf-8") == text, "run: python docs/tables.py"
    for name in sweep.__all__:
        assert getattr(sweep, name).__doc__.splitlines()[0] in pages[ROOT / "docs" / "api.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def test_the_readme_lists_every_page_and_the_python_page_every_name():
    readme, python = (ROOT / "README.md").read_text("utf-8"), (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in sweep.__all__ if f"`{name}" not in python] == []
    assert all(callable(getattr(sweep, name)) for name in sweep.__all__)


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    programs = blocks("docs/python.md", "python")
    assert len(programs) == 3
    for program in programs:
        names = {}
        exec(program, names)
        assert names["rows"]["capacity_kwh"].max() > 0


def test_the_grid_file_example_runs():
    assert sweep.run(tomllib.loads(blocks("docs/grid-file.md", "toml")[0]), workers=0).height == 4 * 2 * 7


@pytest.mark.parametrize(
    "path", [ROOT / "grid.toml", *sorted(ROOT.glob("examples/*.toml"))], ids=lambda p: p.name
)
@pytest.mark.filterwarnings("ignore::grids.errors.InputWarning")
def test_every_example_is_read_and_warns_only_of_what_it_sets_out_to_show(path):
    expected = {"business-demand-charges": 2, "home-spot-prices": 1}.get(path.stem, 0)
    assert len(prepare(read_grid(path)).warnings) == expected


def test_the_papers_twelve_settings(tmp_path):
    """The paper finds that the critical size lies within the bounds of its Proposition 5."""
    rows = sweep.run(ROOT / "examples" / "paper.toml", out=tmp_path, workers=0)
    assert rows["status"].to_list() == ["optimal"] * 12
    assert rows["capacity_kwh"].is_between(rows["lower_bound_kwh"], rows["upper_bound_kwh"]).all()
