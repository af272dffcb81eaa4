PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS := $(VENV)/floors
PYTEST_FLAGS ?= -n 2 --dist worksteal
KERNEL_TESTS := tests/core/test_compiled.py tests/core/test_first_fit.py tests/lp tests/optimum \
	tests/algorithms/test_algorithms.py tests/algorithms/simulation/test_policies.py \
	tests/commands/test_search.py tests/problems/switches/test_switches.py

.PHONY: gap test test-slow fuzz test-bounds test-floors lint docs pictures bench records ranking hunt

gap: $(VENV)/with-core
	$(BIN)/coflowbench gap datasets/small

test: $(VENV)/with-test
	$(BIN)/pytest $(PYTEST_FLAGS) -m "not slow"

test-slow: $(VENV)/with-test $(VENV)/with-notebook
	$(BIN)/pytest $(PYTEST_FLAGS) -m slow

# The tests that reach compiled code, with every index checked. Numba's cache does not tell the two builds apart.
test-bounds: $(VENV)/with-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(abspath $(VENV))/checked-kernels $(BIN)/pytest $(PYTEST_FLAGS) $(KERNEL_TESTS)

# All tests, in an environment of its own with the oldest versions that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	grep -oE '"[]a-z0-9[]+>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' >$(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet -c $(FLOORS)/floors.txt -e ".[test,notebook]"
	$(FLOORS)/bin/pytest $(PYTEST_FLAGS)

fuzz: $(VENV)/with-test
	$(BIN)/python tests/formats/fuzz_readers.py --seconds 600 --seed 0

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/with-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site --doctree-dir build/doctrees . build/site

pictures: $(VENV)/with-core
	$(BIN)/python docs/site/pictures.py

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks

# It downloads the public suites. Each line passes by the records that are within its tolerance.
RECORD = $(BIN)/python -m benchmarks.make_records
records: $(VENV)/with-core
	$(RECORD) suite:coflowlib --objective on-time --rates
	$(RECORD) suite:small suite:medium 'suite:coflowlib/*_c[12]0' --time-limit 150
	$(RECORD) suite:hard 'suite:coflowlib/*_c[46]0' -a local-search --time-limit 10 --tolerance 0.003
	$(RECORD) suite:small suite:medium suite:hard suite:coflowlib --lp --tolerance 0.001
	for problem in "--objective cct" --offline; do \
		$(RECORD) suite:facebook $$problem && $(RECORD) suite:facebook $$problem --rates && \
		$(RECORD) suite:facebook $$problem --lp --tolerance 0.005 || exit 1; \
	done

ranking: $(VENV)/with-core
	$(BIN)/python -m benchmarks.ranking

# Twenty minutes of looking for a counterexample to the deadline conjecture of docs/theory.md.
hunt: $(VENV)/with-core
	$(BIN)/python -m benchmarks.deadlines

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".$(if $(filter core,$*),,[$*])"
	@touch $@
