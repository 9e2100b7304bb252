# Every target installs what it needs into $(VENV), so only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN = $(abspath $(VENV))/bin
# uv is many times faster than pip, which takes over where uv can't reach the package index.
INSTALL = install() { $(BIN)/uv pip install --quiet --python $(BIN)/python "$$@" \
	|| $(BIN)/python -m pip install --quiet "$$@"; }; install
# Without cached bytecode, each start of Python would compile scanpy and SciPy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example test lint docs benchmarks tutorials

example: $(VENV)/package.installed
	mkdir -p results
	$(BIN)/omicsfdr ash data/airway_counts.tsv.gz --samples data/airway_samples.csv \
		--contrasts data/airway_contrasts.csv -o results/airway.tsv --report results/airway.html

test: $(VENV)/test.installed
	$(BIN)/python -m pytest --quiet --numprocesses $(WORKERS) --maxprocesses 4 --dist worksteal

lint: $(VENV)/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

# At a toy size, to show that they still run.
benchmarks: $(VENV)/test.installed
	$(BIN)/python -m benchmarks.toy

# Refreshes the outputs that the notebooks are saved with.
tutorials: $(VENV)/test.installed
	PATH="$(BIN):$$PATH" IPYKERNEL_CELL_NAME=notebook PYTHONWARNINGS=ignore:IProgress \
		jupyter execute --inplace tutorials/*.ipynb

$(VENV)/package.installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "omicsfdr needs Python 3.11 or later. Pass one as PYTHON=.")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	@$(INSTALL) --editable .
	touch $@

$(VENV)/%.installed: $(VENV)/package.installed
	@$(INSTALL) --editable ".[$*]"
	touch $@
