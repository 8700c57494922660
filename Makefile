PYTHON ?= python3
BIN := .venv/bin
SYNC := $(BIN)/uv sync --frozen --inexact --quiet --python $(BIN)/python

.PHONY: run test test-slow test-torch lint docs bench

run: .venv/.run
	$(BIN)/python -m src.train problem=portfolio estimator=spider $(ARGS)

# Compiling takes half as long without numba's optimiser.
# The slow tests in these files keep it, and check the shipped kernels on long runs and real data.
OPTIMISED := tests/core/test_real_optima.py tests/coupled tests/lab/experiments/test_rates.py \
	tests/lab/experiments/test_figures.py tests/lab/sweeps/test_sweeps.py
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

test: .venv/.dev
	$(BIN)/python -m compileall -q src  # for the many subprocesses, even where Python writes no bytecode
	NUMBA_OPT=0 $(PYTEST) -m "not slow" $(ARGS)

test-slow: .venv/.dev
	NUMBA_OPT=0 $(PYTEST) -m slow $(addprefix --ignore=,$(OPTIMISED)) $(ARGS)
	$(PYTEST) -m slow $(OPTIMISED) $(ARGS)

test-torch: .venv/.torch
	NUMBA_OPT=0 $(PYTEST) tests/with_torch $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

# Peers and ours get one thread each, and OpenBLAS the kernels that it picks for itself.
bench: export OMP_NUM_THREADS := 1
bench: export OPENBLAS_NUM_THREADS := 1
bench: .venv/.dev .venv/lifelines
	$(SYNC) --group bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks.run $(ARGS)

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv

.venv/.run: uv.lock | $(BIN)/uv
	$(SYNC)
	touch $@

.venv/.dev: uv.lock | $(BIN)/uv
	$(SYNC) --all-extras --no-extra torch --group dev --group docs
	touch $@

# By pip, which can be pointed at a CPU build. The locked one brings 3 GB of CUDA.
.venv/.torch: .venv/.dev
	$(BIN)/python -m pip install --quiet torch==2.13.0
	touch $@

.venv/lifelines: | $(BIN)/uv
	$(BIN)/uv venv --quiet --python $(BIN)/python $@
	$(BIN)/uv pip install --quiet --python $@ lifelines==0.30.3
