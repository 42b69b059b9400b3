PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# The tests and benchmarks start many processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint kafka schemas docs benchmark faults

demo: .venv/installed
	@$(BIN)/costbank demo

# Four processes even on two cores, since many tests wait for a broker or a service.
test: lint
	$(BIN)/pytest -n 4 --maxschedchunk 1

quick: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 -q -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	@$(PYTHON) -m tools.kafka $(PORT)

schemas: .venv/installed
	$(BIN)/python -m costbank_events.schemas events

# The README's example needs the broker that `make kafka` runs.
docs: .venv/installed-dev
	$(BIN)/python -m tools.manual README.md docs/*.md docs/*/*.md

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.queries
	$(BIN)/python -m benchmarks.waits

faults: .venv/installed-dev
	$(BIN)/python -m benchmarks.faults

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "costbank needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e '.[dev]'
	@touch $@ .venv/installed
