# Each target creates the environment that it needs. Try: make test PYTHON=python3.12 VENV=.venv312
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# Without cached bytecode, each process that a test starts takes three times as long to import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmarks

demo: $(VENV)/installed
	$(BIN)/kclust demo --overwrite

test: $(VENV)/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/installed-benchmarks
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# uv installs in a fraction of pip's time, but does not read pip's settings, so pip stands by.
install = ($(BIN)/python -m pip install --quiet uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --editable "$(1)") \
	|| $(BIN)/python -m pip install --quiet --no-compile --editable "$(1)"

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(call install,.)
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(call install,.[$*])
	touch $@
