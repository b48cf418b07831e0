PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run demo test check bench

run: $(VENV)/.compiled  ## Serve on http://127.0.0.1:8000, with the data in ./sketchd-data
	$(BIN)/sketchd serve $(ARGS)

demo: $(VENV)/.compiled  ## Serve a made-up shop with live traffic from a scratch folder
	$(BIN)/sketchd demo $(ARGS)

# Three processes fill two cores, as the tests often wait. The slow end-to-end files go first.
# BLAS's own threads would only spin, waiting for a core.
test: export OPENBLAS_NUM_THREADS = 1
test: export OMP_NUM_THREADS = 1
test: $(VENV)/.with-test  ## Run the tests; ARGS go to pytest
	$(BIN)/python -m compileall -q service sketchd sketches
	$(BIN)/python -m service.warmup
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder -ra $(ARGS)

check: $(VENV)/.with-check  ## Lint, format, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.with-bench  ## Measure sketchd beside its peers, on a machine that is otherwise idle
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sketchd needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)

# A worker can compile for itself, but then keeps the compiler's memory until it is restarted.
$(VENV)/.compiled: $(VENV)/.with-core
	@echo "Compiling the kernels, once. This takes about two minutes."
	$(BIN)/python -m service.warmup
	@touch $@

.PRECIOUS: $(VENV)/.with-%
$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
