PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint bench calibrate docs test-package test-container test-cluster constraints

demo: $(VENV)/.installed
	$(BIN)/roiflux demo demo-output

# Compiled as an installed package is, since many tests start the command.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q bids_app
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.speed $(ONLY)

calibrate: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.validation $(ONLY)

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build

test-package: $(VENV)/.installed-dev
	$(BIN)/pytest -m package

test-container: $(VENV)/.installed-dev
	PYTHON=$(BIN)/python container/build.sh
	$(BIN)/pytest -m container -s

test-cluster: $(VENV)/.installed-dev
	$(BIN)/pytest -m cluster

constraints: $(BIN)/python
	$(INSTALL) --upgrade --upgrade-strategy eager --editable '.[dev]'
	{ head -1 constraints.txt; $(BIN)/python -m pip freeze --exclude-editable; } > constraints.new
	mv constraints.new constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Byte-compiling every module of every library would take longer than installing them.
$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed
