PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo kernels test test-thorough lint bench

demo: $(VENV)/.installed
	$(BIN)/trimtab demo

kernels: $(VENV)/.installed-test
	$(BIN)/trimtab compile

# One BLAS thread each: the tests run in two processes, and their matrices are small.
# Files run in their own order, since those with few and slow tests would otherwise come last.
test: $(VENV)/.installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-thorough: $(VENV)/.installed-test
	TRIMTAB_THOROUGH=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile tests/engine tests/flows tests/tasks/optimize $(ARGS)
	TRIMTAB_LIVES=5000 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 tests/lives $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_ARGS) --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_ARGS) --constraint constraints.txt --editable ".[$*]"
	touch $@
