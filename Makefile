PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark clean

demo: $(VENV)/.installed
	$(BIN)/bandlq demo --out out/demo

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python -m benchmarks.gap
	$(BIN)/python -m benchmarks.plants
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.prototype
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.cores
	$(BIN)/python -m benchmarks.million
	$(BIN)/python -m benchmarks.integrator
	$(BIN)/python -m benchmarks.hil
	$(BIN)/python -m benchmarks.offsets
	$(BIN)/python -m benchmarks.paper

clean:
	rm -rf $(VENV) dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
