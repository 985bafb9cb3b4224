# Each target makes its own environment. It needs only make and Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STORES ?= build/stores
NEWEST_PYTHON ?= python3.13
# Tests run side by side, so each keeps to one thread. They start hundreds of interpreters, which
# should not each compile the package.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

# The extras that the tests and the type checks cover.
EXTRAS := fast,s3,slurm,xlsx,export

.PHONY: demo test quick lint test-oldest test-newest bench bench-pricers bench-accuracy bench-sweeps figures

demo: $(VENV)/has-fast,xlsx
	$(BIN)/sweep run demo
	$(BIN)/sweep report demo.zarr -o demo.html

test: $(VENV)/has-$(EXTRAS),test
	$(PYTEST) $(TESTS)

quick: $(VENV)/has-$(EXTRAS),test
	$(PYTEST) -q -m 'not slow' $(TESTS)

lint: $(VENV)/has-$(EXTRAS),lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The same tests, with every dependency held at its lower bound in pyproject.toml.
test-oldest:
	mkdir -p build
	sed -E 's/\[(array|s3)\]//' pyproject.toml | grep -oE '[a-z][a-z0-9-]+>=[0-9.]+' \
		| grep -v hatchling | sed 's/>=/==/' > build/oldest.txt
	$(MAKE) test VENV=build/oldest PIP_OPTIONS='--constraint build/oldest.txt'

# The store's tests on the newest Zarr, which needs a newer Python than the rest.
test-newest:
	$(MAKE) test VENV=build/newest PYTHON=$(NEWEST_PYTHON) TESTS=tests/sweep/store

# Benchmarks time things, so they run one after another.
.NOTPARALLEL:
bench: bench-pricers bench-accuracy bench-sweeps

bench-pricers: build/bench/has-fast,bench
	build/bench/bin/python -m benchmarks.speed
	build/bench/bin/python -m benchmarks.engines
	build/bench/bin/python -m benchmarks.contracts
	build/bench/bin/python -m benchmarks.continuous
	build/bench/bin/python -m benchmarks.spikes
	build/bench/bin/python -m benchmarks.ladders
	build/bench/bin/python -m benchmarks.runaways
	build/bench/bin/python -m benchmarks.peer
	build/bench/bin/python -m benchmarks.fft
	LEVY_SWEEP_FAST=0 build/bench/bin/python -m benchmarks.speed
	LEVY_SWEEP_FAST=0 build/bench/bin/python -m benchmarks.peer

bench-accuracy: build/bench/has-fast,bench
	build/bench/bin/python -m benchmarks.reach
	build/bench/bin/python -m benchmarks.damping
	build/bench/bin/python -m benchmarks.euler
	for group in constant corners terms lookbacks; do \
		build/bench/bin/python -m benchmarks.honesty $$group || exit; done
	build/bench/bin/python -m benchmarks.continuous_audit
	build/bench/bin/python -m benchmarks.continuous_terms

bench-sweeps: build/bench/has-fast,bench
	build/bench/bin/python -m benchmarks.throughput
	build/bench/bin/python -m benchmarks.scale
	build/bench/bin/python -m benchmarks.kills
	build/bench/bin/python -m benchmarks.local_kills
	build/bench/bin/python -m benchmarks.books
	build/bench/bin/python -m benchmarks.report

figures: $(VENV)/has-fast
	$(BIN)/python docs/scripts/transforms.py
	$(BIN)/python docs/scripts/paper.py $(STORES)
	$(BIN)/python docs/scripts/filters.py $(STORES)
	$(BIN)/python docs/scripts/robustness.py $(STORES) --samples 512
	$(BIN)/python docs/scripts/paths.py $(STORES)
	$(BIN)/python docs/scripts/worst.py $(STORES)

# has-NAMES marks an environment that holds the package with those extras. Half of pip's time would
# go on compiling bytecode, so that is done afterwards on every core. Like pip, it passes over files
# that do not compile.
define install
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"levy-sweep needs Python 3.11 or later; name one with: make PYTHON=python3.11")'
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-compile $(PIP_OPTIONS) \
		--editable '.[$*]'
	$(@D)/bin/python -W ignore -m compileall -qq -j 0 $(@D)/lib || true
	touch $@
endef

$(VENV)/has-%: pyproject.toml
	$(install)

# The benchmarks' peers stay out of the main environment.
build/bench/has-%: pyproject.toml
	$(install)
