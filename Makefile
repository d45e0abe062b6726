# Every target does the set-up that it needs, in $(VENV), and skips it when up to date.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PLUGINS := $(patsubst %/pyproject.toml,%,$(wildcard plugins/*/pyproject.toml))
# Parallel test processes would otherwise each start a thread for every core.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint docs check-docs check-examples check-install check-oldest check-report setup
.PHONY: benchmarks check-benchmarks

demo: $(VENV)/.core
	@$(BIN)/dynmpe demo

test: setup
	$(ONE_THREAD) $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy $(PLUGINS:%=%/dynmpe_*) .ci/*.py
	$(BIN)/lint-imports --no-logo

docs: setup
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

benchmarks: setup
	$(ONE_THREAD) $(BIN)/python examples/benchmarks/run.py $(ARGS)

check-benchmarks: setup
	$(ONE_THREAD) $(BIN)/python examples/benchmarks/run.py --quick

check-docs: setup
	$(BIN)/python .ci/run_docs.py

check-examples: setup
	for example in examples/*.py; do $(BIN)/python $$example || exit 1; done

check-install: setup
	$(BIN)/python .ci/check_install.py

check-report: setup
	$(BIN)/python .ci/check_report.py

check-oldest: $(VENV)/pyvenv.cfg
	$(BIN)/python .ci/check_oldest.py

setup: $(VENV)/.dev

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dynmpe needs Python 3.11 or newer: run make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# torch goes first, at the version that the tests are run with.
$(VENV)/.dev: pyproject.toml $(PLUGINS:%=%/pyproject.toml) | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet torch==2.13.0
	$(BIN)/python -m pip install --quiet --editable '.[dev]' $(PLUGINS:%=--editable %)
	@touch $@ $(VENV)/.core
