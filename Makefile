PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start hundreds of processes, which would each compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-system kernels lint benchmark clean

demo: $(VENV)/.installed
	$(BIN)/bandlq demo --out out/demo

# The tests run side by side, and idle threads that spin would starve each other.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive $(BIN)/python -m pytest -n 3 --dist worksteal

test: kernels
	$(PYTEST) -m 'not system'

# The tests that need a browser, a broker, a compiler, QEMU, network namespaces or a mock board, and
# the slowest.
test-system: kernels
	$(PYTEST) -m system

# Compile them once, and not in each process that a test starts.
kernels: $(VENV)/.installed-dev
	$(BIN)/python -m tests.support.kernels

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.gap
	$(BIN)/python -m benchmarks.plants
	$(BIN)/python -m benchmarks.design
	$(BIN)/python -m benchmarks.hot_plate
	$(BIN)/python -m benchmarks.observer
	$(BIN)/python -m benchmarks.fitting
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.prototype
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.cores
	$(BIN)/python -m benchmarks.million
	$(BIN)/python -m benchmarks.integrator
	$(BIN)/python -m benchmarks.hil
	$(BIN)/python -m benchmarks.simulate
	$(BIN)/python -m benchmarks.codegen
	$(BIN)/python -m benchmarks.offsets
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.meshes
	$(BIN)/python -m benchmarks.latency
	$(BIN)/python -m benchmarks.gateway_memory
	$(BIN)/python -m benchmarks.rates 100
	$(BIN)/python -m benchmarks.rates 1000
	$(BIN)/python -m benchmarks.deploy
	$(BIN)/python -m benchmarks.watch latency
	$(BIN)/python -m benchmarks.paper

clean:
	rm -rf $(VENV) dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[test,lint]'
	touch $@
