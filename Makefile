PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt

# By default glibc hands each freed array back to the system, and the next one must be faulted in.
PYTEST := MALLOC_TOP_PAD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=536870912 \
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test quick lint pytest site docs pictures install install-dev pins

demo: install
	$(BIN)/alpha-ewm demo

test: install-dev
	$(MAKE) -j 2 pytest lint site

quick: install-dev
	$(BIN)/ruff check .
	$(PYTEST) --quick

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest:
	$(PYTEST)

site:
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

# Then open build/site/index.html.
docs: install-dev
	$(BIN)/python docs/write_options.py
	$(MAKE) site

pictures: install
	$(BIN)/python docs/draw_pictures.py

install: $(BIN)/uv
	$(INSTALL) --editable .

install-dev: $(BIN)/uv
	$(INSTALL) --editable ".[dev]"

# Rewrites constraints.txt from pyproject.toml, for every platform.
pins: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra dev pyproject.toml --output-file constraints.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
