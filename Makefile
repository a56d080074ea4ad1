PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLD_DUCKDB := $(VENV)/duckdb-1.5

.PHONY: demo ui test lint bench wheel-test

demo: $(VENV)/with-ui
	$(BIN)/ssd demo

# Dagster's UI on workspace.yaml, with the pipeline of `make demo` or of $SSD_CONFIG.
ui: $(VENV)/with-ui
	test -n "$$SSD_CONFIG" || test -f ssd.yaml || $(BIN)/ssd demo
	mkdir -p .dagster && cp dagster.yaml .dagster/
	PATH="$(abspath $(BIN)):$$PATH" DAGSTER_HOME="$(CURDIR)/.dagster" \
		dg dev --workspace workspace.yaml --host 127.0.0.1

test: $(VENV)/with-test $(OLD_DUCKDB)
	SSD_DUCKDB_1_5="$(abspath $(OLD_DUCKDB))" $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

# Builds the wheel, installs it in a new environment outside the checkout, and runs the demo there.
wheel-test: | $(BIN)/python
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir "$$folder" . && cd "$$folder" && \
	$(PYTHON) -m venv env && env/bin/pip install --quiet ./*.whl && env/bin/ssd demo && \
	test -s report.html && ls env/lib/*/site-packages/detectors/py.typed env/lib/*/site-packages/ssd_dagster/py.typed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

.PRECIOUS: $(VENV)/with-%

# The client that BI tools embed, for the test that it can read our files.
$(OLD_DUCKDB): | $(BIN)/python
	$(BIN)/pip install --quiet --no-deps --target $@ "duckdb>=1.5.6,<1.6"
