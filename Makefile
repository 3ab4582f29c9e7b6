# Every target sets up .venv first, so Python 3.11 to 3.14 and make are all that is needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e

# The quick tier: some of every package, with no Ray, browser or S3 server, and no kernel to compile.
QUICK := $(addprefix tests/, \
	grids/config/test_gridfile.py grids/config/test_links.py grids/config/test_validation.py \
	grids/test_identity.py grids/readers/test_timestamps.py grids/readers/test_values.py \
	grids/series/test_gaps.py grids/tariffs/test_periods.py \
	jobs/model/test_finance.py jobs/dispatch/lp/test_compiler.py jobs/sizing/test_paper.py \
	jobs/sizing/test_searches.py jobs/sizing/test_climbing.py jobs/test_schedule.py \
	storage/test_exports.py \
	test_source.py sweep/text sweep/explaining/test_lifetime.py sweep/recommending/test_rules.py sweep/reporting/test_page.py \
	sweep/running/test_replay.py sweep/sensitivity/test_break_even.py sweep/sensitivity/test_spread.py \
	sweep/querying/test_where.py sweep/inspecting/test_tariff.py sweep/sizing/test_alignment.py)

.PHONY: run check test lint bench bench-long constraints

run: $(VENV)/has-sweep  ## Size the example grid
	$(BIN)/sweep run grid.toml

check: $(VENV)/has-dev  ## The quick tier of the tests, in under a minute
	$(BIN)/python -m pytest $(QUICK)

# Tests of Ray and S3 mostly wait, so three processes fill two cores.
test: $(VENV)/has-dev
	$(BIN)/python -m pytest -n 3 --dist loadfile

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench  ## Close other programs first
	$(BIN)/python -m benchmarks

bench-long: $(VENV)/has-bench  ## A million scenarios, quarter hours and the soak
	$(BIN)/python -m benchmarks --long

constraints:  ## Pin the newest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet -e '.[dev,bench]'
	build/pins/bin/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "sweep needs Python 3.11 to 3.14. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-sweep: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing sweep into $(VENV). The first time takes a minute or two."
	$(INSTALL) .
	@touch $@

$(VENV)/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ $(VENV)/has-sweep
