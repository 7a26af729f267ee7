PYTHON ?= python3
BIN := .venv/bin
FOLDERS := agents broker runs world
TYPES := $(FOLDERS:%=build/types/d2demu/%)

.PHONY: setup demo test test-all lint docs bench clean

setup: .venv/installed $(TYPES)
	@$(BIN)/python -m compileall -q $(FOLDERS)

# Type checkers cannot follow an editable install that renames folders, so a .pth file shows them the links.
.venv/installed: pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	echo "$(CURDIR)/build/types" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/d2demu-types.pth"
	touch $@

build/types/d2demu/%:
	mkdir -p $(@D)
	ln -sfn ../../../$* $@

demo: setup
	$(BIN)/d2demu run campus --workers 2 --wire all

test: setup
	$(BIN)/pytest -q -n 2

test-all: setup
	$(BIN)/pytest -q -n 2 -m ""

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=build/types $(BIN)/mypy --strict -p d2demu

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build

bench: setup
	$(BIN)/python bench/run.py $(ONLY)

clean:
	rm -rf .venv build *.egg-info
