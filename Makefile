# Each target installs what it needs into .venv first.
PYTHON ?= python3
OUT ?= out
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile
OLDEST := .venv-oldest
# Indirect dependencies of the oldest versions are as of this day, so that no release changes them.
OLDEST_DATE := 2026-02-01
# The demo, and tests of the libraries that it does not use.
OLDEST_TESTS := tests/oldest_versions.py \
	tests/cluster/test_dask_internals.py \
	tests/cluster/test_remote.py::test_s3_with_tls_workers_that_share_no_folder \
	tests/cluster/test_remote.py::test_on_s3_a_folder_is_leased_to_one_run \
	tests/infra/test_infra.py::test_job_scripts_carry_the_studys_settings \
	tests/infra/test_infra.py::test_the_cluster_that_mimac_asks_the_dask_operator_for_fits_its_schema \
	tests/reading/formats \
	tests/regression/test_history_fit.py \
	tests/report/test_workbook.py \
	tests/store
# The tests of every package that has compiled code.
KERNEL_TESTS = $(addprefix tests/,$(sort \
	$(shell grep -rl --include='*.py' mimac.core.jit mimac | cut -d/ -f2)))
EXAMPLES := example-healthy-life example-regions example-twelve

.PHONY: demo test test-slow test-bounds test-oldest lint bench serve docs $(EXAMPLES)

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

# Compiled code checks no index unless it is told to.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "not slow and not service" $(KERNEL_TESTS)

# The test of SAS labels writes its file with a newer pyreadstat.
test-oldest: $(OLDEST)/installed
	PINNED_PYTHON=$(abspath $(BIN))/python NUMBA_CACHE_DIR=$(abspath $(OLDEST)) \
		$(subst $(BIN),$(OLDEST)/bin,$(PYTEST)) $(OLDEST_TESTS) -k "not sas_labels"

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

$(OLDEST)/installed: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	sed -nE '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '[][a-z0-9-]+>=[0-9.]+' \
		| sed 's/>=/==/' >$(OLDEST)/pins.txt
	$(BIN)/uv pip install --quiet --python $(OLDEST) --exclude-newer $(OLDEST_DATE) \
		-r $(OLDEST)/pins.txt -e .
	@touch $@
