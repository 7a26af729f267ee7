PYTHON ?= python3
BIN := .venv/bin
FOLDERS := agents broker runs world
TYPES := $(FOLDERS:%=build/types/d2demu/%)

.PHONY: setup compile demo test test-all lint docs bench clean

setup: compile
	@$(BIN)/python -m compileall -q $(FOLDERS)

# It builds only the modules that have changed. Without a C compiler it warns, and the core runs as Python.
compile: .venv/installed
	@$(BIN)/python setup.py --quiet build_ext --inplace
	@$(BIN)/d2demu --version

.venv/installed: pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[learning,dev]"
	touch $@

# mypy, import-linter and mkdocstrings find a package by its folder's name, so they read the source through links.
build/types/d2demu/%:
	mkdir -p $(@D)
	ln -sfn ../../../$* $@

demo: setup
	$(BIN)/d2demu run campus --workers 2 --wire all

test: setup
	$(BIN)/pytest -q -n 2

test-all: setup
	$(BIN)/pytest -q -n 2 -m ""

lint: setup $(TYPES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/types $(BIN)/lint-imports --no-logo --no-cache
	MYPYPATH=build/types $(BIN)/mypy --strict -p d2demu

docs: setup $(TYPES)
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

bench: setup
	$(BIN)/python bench/run.py $(ONLY)

clean:
	rm -rf .venv build world/builds *.egg-info
