PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Further arguments for pip, such as a version of PyTorch.
PIP_ARGS ?=

.PHONY: run test test-slow tools lint docs

run: $(VENV)/.train
	$(BIN)/spectrum-env ic

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m "not slow" --durations 10

test-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 -m slow --durations 10

# AgileRL, and Minari with it, pin other versions than ours, so they get their own environment.
# It imports peft without asking for it.
tools:
	$(PYTHON) -m venv $(VENV)-tools
	$(VENV)-tools/bin/pip install . agilerl peft pytest $(PIP_ARGS)
	$(VENV)-tools/bin/pytest --noconftest tests/tools/other_tools.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11+ is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.train: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e ".[train]" $(PIP_ARGS)
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e ".[train,dev]" $(PIP_ARGS)
	touch $@ $(VENV)/.train
