# `make demo` and `make test` need only Python 3.11 or later. Choose one with PYTHON=python3.13.
# `make test` skips the tests of the reports unless Chromium is on PATH.
PYTHON ?= python3
VENV ?= .venv
UV ?= uv

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock

.PHONY: demo test bench lock

demo: $(VENV)/.runtime-installed
	$(BIN)/stonesoup-ssa demo

test: $(VENV)/.test-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

bench: $(VENV)/.test-installed
	$(INSTALL) --no-build-isolation --editable '.[bench]'
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/benchmarks/run.py

# Needs uv. Pins stay as they are unless asked: make lock LOCK_FLAGS=--upgrade
lock:
	$(UV) pip compile pyproject.toml --all-extras --group build --universal --python-version 3.11 \
		--quiet --no-annotate --custom-compile-command "make lock" --output-file requirements.lock $(LOCK_FLAGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed: choose one with, for example, make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# pip's constraints do not reach an isolated build, so the backend is installed first, from the lock.
$(VENV)/.runtime-installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) editables hatchling
	$(INSTALL) --no-build-isolation --editable .
	@touch $@

$(VENV)/.test-installed: $(VENV)/.runtime-installed
	$(INSTALL) --no-build-isolation --editable '.[test]'
	@touch $@
