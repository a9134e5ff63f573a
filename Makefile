PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
TESTS ?= -m "not slow"
# Without bytecode, every new process would take seconds longer to import JAX.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-only test-all test-lowest tools interface benchmarks notebooks docs

demo: $(VENV)/.installed
	$(BIN)/dsajax fit --example synthetic --infectious gamma --end 35
	$(BIN)/dsajax track --example daily --generation-time 5.5,3 --forecast 28 --report report.html

test: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(MAKE) test-only

test-only: tools
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(TESTS)

test-all:
	$(MAKE) test TESTS=tests

# Each dependency at the lowest version that pyproject.toml allows. The tools for testing are today's.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra cluster --resolution lowest-direct --python $(BIN)/python \
		--output-file $(VENV)/lowest.txt
	PIP_CONSTRAINT=$(abspath $(VENV))/lowest.txt $(MAKE) test-only VENV=$(VENV)-lowest

tools: $(VENV)/.installed-test

interface: tools
	$(BIN)/python -m tests.released.survey

benchmarks: $(VENV)/.installed-benchmarks
	$(BIN)/python -m benchmarks.speed

notebooks: tools
	MPLBACKEND= PYTHONWARNINGS=ignore $(BIN)/jupyter-execute --inplace notebooks/*.ipynb
	$(BIN)/python tools/tidy_notebooks.py

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --quiet --no-compile --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --quiet --no-compile --disable-pip-version-check --editable '.[$*]'
	touch $@ $(VENV)/.installed
