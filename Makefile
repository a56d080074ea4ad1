PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLD_DUCKDB := $(VENV)/duckdb-1.5
FLOORS := $(VENV)/floors
PYTEST := pytest -q -n auto --maxprocesses 4 --dist worksteal

# What leans hardest on other libraries: the commands, Dagster, the sources, the files and the views.
FLOOR_TESTS ?= tests/test_docs.py tests/files/test_reading.py tests/files/test_loading.py \
	tests/alerts/test_messages.py tests/report/test_contents.py tests/detectors/test_installation.py \
	$(addprefix tests/pipeline/test_,commands.py dagster.py kinds.py read_only.py sources.py times.py)

# The tests start many processes, each of which would translate Dagster's modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo ui test floors-test lint bench wheel-test

demo: $(VENV)/with-ui
	$(BIN)/ssd demo

# Dagster's UI on workspace.yaml, with the pipeline of `make demo` or of $SSD_CONFIG.
ui: $(VENV)/with-ui
	test -n "$$SSD_CONFIG" || test -f ssd.yaml || $(BIN)/ssd demo
	mkdir -p .dagster && cp dagster.yaml .dagster/
	PATH="$(abspath $(BIN)):$$PATH" DAGSTER_HOME="$(CURDIR)/.dagster" \
		dg dev --workspace workspace.yaml --host 127.0.0.1

test: $(VENV)/with-test $(OLD_DUCKDB)
	$(BIN)/ssd compile --native
	SSD_DUCKDB_1_5="$(abspath $(OLD_DUCKDB))" $(BIN)/$(PYTEST)

# On the oldest releases that pyproject.toml allows. Another numba's kernels are kept apart.
floors-test: $(FLOORS)/with-test
	NUMBA_CACHE_DIR="$(abspath $(FLOORS))/kernels" $(FLOORS)/bin/$(PYTEST) $(FLOOR_TESTS)

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

# Installs and compiles as the Dockerfile does, outside the checkout, and runs the demo there.
wheel-test:
	PYTHON="$(PYTHON)" .ci/image

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

# The tests' packages take pip minutes, and uv seconds.
$(VENV)/with-test: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[test]"
	touch $@

$(FLOORS)/with-test: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(FLOORS)
	$(BIN)/python .ci/floors.py > $(FLOORS)/floors.txt
	$(BIN)/uv pip install --quiet --python $(FLOORS)/bin/python --constraint $(FLOORS)/floors.txt \
		--editable ".[test]"
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/pip install --quiet "uv>=0.9"

.PRECIOUS: $(VENV)/with-%

# The client that BI tools embed, for the test that it can read our files.
$(OLD_DUCKDB): | $(BIN)/python
	$(BIN)/pip install --quiet --no-deps --target $@ "duckdb>=1.5.6,<1.6"
