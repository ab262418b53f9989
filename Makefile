# Each target installs what it needs into .venv first.
PYTHON ?= python3
OUT ?= out
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile
EXAMPLES := example-healthy-life example-regions example-twelve

.PHONY: demo test test-slow lint bench serve docs $(EXAMPLES)

demo: .venv/installed
	$(BIN)/mimac demo --out $(OUT)/demo

$(EXAMPLES): example-%: .venv/installed-examples
	$(BIN)/python -m examples $* --out $(OUT)/$*

docs: .venv/installed
	$(BIN)/python -m tools.references

test: .venv/installed-dev
	$(PYTEST) -m "not slow and not service"

test-slow: .venv/installed-dev
	$(PYTEST) -m "slow or service"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(BENCH)

serve: .venv/installed
	$(if $(STUDY),,$(error Name the study: make serve STUDY=study.toml))
	$(BIN)/python -m deploy.local "$(STUDY)" --out "$(OUT)"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mimac needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, which takes a few minutes the first time."
	$(INSTALL) -e .
	@touch $@

.venv/installed-examples: .venv/installed
	$(INSTALL) -e '.[examples]'
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with the test tools, which takes a few minutes the first time."
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/installed .venv/installed-examples
