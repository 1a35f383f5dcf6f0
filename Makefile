PYTHON ?= python3
VENV ?= .venv
EXAMPLE ?= activsg500
BIN := $(VENV)/bin

.PHONY: run notebooks test lint

run: $(VENV)/.run
	$(BIN)/gridhedge solve $(EXAMPLE) --out studies/$(EXAMPLE)
	$(BIN)/gridhedge serve studies/$(EXAMPLE) $(SERVE)

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter-lab --ip 127.0.0.1 $(LAB) notebooks

test: $(VENV)/.dev
	$(BIN)/pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.notebooks: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[notebooks]"
	touch $@ $(VENV)/.run

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[test,lint]"
	touch $@ $(VENV)/.run
