# Each target sets up what it needs, in .venv. PYTHON must be 3.11 or newer.
PYTHON ?= python3
# How many processes run the tests, which mostly wait. With 0, pytest runs them itself.
JOBS ?= 3
# The broker of `make test-kafka-3`.
KAFKA ?= 3.0.0
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests' packages take minutes to compile whole, so Python must keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-kafka-3 interop lint faults simulate benchmark

demo: install
	@exec $(BIN)/halfcent demo

install: .venv/has-local

test: .venv/has-test
	@$(BIN)/python -m tests.support.tools
	$(BIN)/pytest -n $(JOBS) --dist loadfile --no-loadscope-reorder $(ARGS)

test-kafka-3: export TEST_KAFKA_VERSION = $(KAFKA)
test-kafka-3: .venv/has-test
	$(BIN)/python -m tests.support.java
	$(BIN)/pytest -n $(JOBS) --dist loadfile tests/faults tests/integration/test_settling.py $(ARGS)

# Real Debezium, PostgreSQL, PgBouncer and Apicurio. The first run fetches about 150 MB.
interop: .venv/has-test
	$(BIN)/python -m tests.interop.services
	$(BIN)/pytest -o python_files='interop_*.py' tests/interop $(ARGS)

lint: .venv/has-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

faults: .venv/has-test
	$(BIN)/python -m tests.faults.long $(ARGS)

simulate: .venv/has-test
	$(BIN)/python -m tests.simulation $(ARGS)

benchmark: .venv/has-test .venv-quix/has-quix
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "halfcent needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-local: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing halfcent into .venv" >&2
	$(INSTALL) --editable '.[local]'
	@touch $@

.venv/has-test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[test,lint]'
	@touch $@ .venv/has-local

# Quix Streams pins its own confluent-kafka, so it gets its own environment.
.venv-quix/has-quix:
	$(PYTHON) -m venv .venv-quix
	.venv-quix/bin/python -m pip install --quiet --disable-pip-version-check quixstreams==3.28.1
	@touch $@
