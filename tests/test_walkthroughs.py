"""The commands of docs/walkthroughs.md, as they stand there."""

import re
import shlex
from itertools import product
from pathlib import Path

import polars as pl
import pytest

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs" / "walkthroughs.md").read_text("utf-8")


@pytest.fixture
def follow(cli, tmp_path):
    """Run the commands under a heading, and return what they print."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    def run(heading):
        block = re.search(rf"(?s)## {heading}.*?```sh\n(.*?)```", PAGE)[1]
        printed = ""
        for line in block.replace("\\\n", " ").splitlines():
            finished = cli(*shlex.split(line)[1:], cwd=tmp_path)
            assert finished.returncode == 0, f"{line}\n{finished.stderr}"
            printed += finished.stdout
        return printed

    return run


def test_a_home_with_quotes(follow, tmp_path):
    printed = follow("A home")
    rows = pl.read_parquet(tmp_path / "home/results/results.parquet")
    assert rows["status"].to_list() == ["optimal"] * 27
    best = rows.group_by("battery").agg(pl.col("npv").mean()).sort("npv").row(-1)
    page = (tmp_path / "home/results/client-report.html").read_text("utf-8")
    assert best[1] > 0
    shown = re.search(r"(?s)## A home.*?```text\n(.*?)\n.*?mean NPV is ([\d,]+)", PAGE)
    assert shown[1] in printed
    assert float(shown[2].replace(",", "")) == pytest.approx(best[1], rel=0.05), "renew the page's output"
    assert page.index("Orchard Lane") < page.index(best[0]) < page.index("Large")


def test_a_business_with_a_urdb_rate(follow, tmp_path):
    printed = follow("A business")
    assert "Made-up general service" in printed
    options = pl.read_parquet(tmp_path / "office/results/recommendation.parquet")
    assert options["mean_npv"].max() > 0 in options["mean_npv"].to_list()
    assert "Mill Road office" in (tmp_path / "office/results/client-report.html").read_text("utf-8")


def test_a_portfolio_of_sites(follow, tmp_path, monkeypatch):
    """The plan is the best of all 4 ** 5 that the rows allow, and the page prints what the manual shows."""
    monkeypatch.setenv("COLUMNS", "100")
    printed = follow("A portfolio")
    rows = pl.read_parquet(tmp_path / "results/portfolio/results.parquet")
    means = rows.group_by("site", "battery").agg(pl.mean("purchase_cost", "npv")).partition_by("site")
    plans = product(*([(0, 0), *site.select("purchase_cost", "npv").rows()] for site in means))
    best = max(sum(npv for _, npv in plan) for plan in plans if sum(cost for cost, _ in plan) <= 20_000)
    plan = pl.read_parquet(tmp_path / "results/portfolio/portfolio.parquet")
    assert plan["mean_npv"].sum() == pytest.approx(best)
    assert re.search(r"(?s)## A portfolio.*?```text\n(.*?)```", PAGE)[1] in printed
    assert f"{best:,.0f}" in (tmp_path / "results/portfolio/client-report.html").read_text("utf-8")


def test_the_papers_study(follow, tmp_path):
    """The curve falls to the critical size of the same day, and is flat beyond."""
    follow("The paper")
    sized = pl.read_parquet(tmp_path / "results/paper/results.parquet")
    critical = sized.filter(pl.col("start").dt.day() == 13, load="residential", horizon_h=24).row(
        0, named=True
    )
    curve = pl.read_parquet(tmp_path / "results/paper-curve/results.parquet")
    is_beyond = pl.col("capacity_kwh") > critical["capacity_kwh"]
    assert (curve.filter(~is_beyond)["cost"].diff() < 0).all()
    assert (curve.filter(is_beyond)["cost"] - critical["cost"]).abs().max() < 1e-4
    assert (tmp_path / "results/paper-curve/report.html").exists()
