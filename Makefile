PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo lint check test test-oldest docs benchmark

demo: .venv/installed
	$(BIN)/xmaxid demo --out out

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# For use while working: the contracts, the saved formats, and the tests that need no long fit.
QUICK := $(wildcard tests/*/test_contract.py tests/*/*/test_contract.py) tests/test_imports.py tests/test_optimize.py \
	tests/archives/test_readers.py tests/formula tests/geometry tests/labelled $(wildcard tests/model/test_format_*.py)

check: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --quiet $(QUICK)

# Files run in their own order, since pytest-xdist would leave those with a few long tests to the end.
ALL := -n 2 --dist loadfile --no-loadscope-reorder

test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(ALL)

# The tests again, with every dependency at its lower bound in pyproject.toml.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([^[>]*\).*>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/bounds.txt --editable ".[test]"
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest $(ALL)

# The manual as a site, in build/docs/html. It runs the notebooks, unless SPHINXOPTS="-D nb_execution_mode=off".
docs: .venv/installed-docs
	rm -rf build/docs docs/reference
	OPENBLAS_NUM_THREADS=1 $(BIN)/sphinx-build -M html . build/docs --conf-dir docs --fail-on-warning $(SPHINXOPTS)

benchmark: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[benchmark]"
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q xmaxid
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	$(BIN)/python -m compileall -q xmaxid
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
