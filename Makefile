PYTHON ?= python3
CONFIG ?= config/default.yaml
OUT ?= results
BIN = .venv/bin
# uv installs in seconds what takes pip minutes. It does not read pip's settings, so pip stands by.
UV_FLAGS ?=
install-with = $(BIN)/uv pip install --quiet --python .venv $(UV_FLAGS) $(1) || $(BIN)/pip install --quiet $(1)

.PHONY: run test quick lint docs install pin lowest newest schema

run: .venv/installed
	$(BIN)/stdroute run "$(CONFIG)" --out "$(OUT)"

test: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile

# The tests that start no cluster, Snakemake or browser.
quick: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile tests/model tests/solver tests/readers tests/analyses/held_out/test_gaps.py \
		tests/schemes/test_signs_and_readings.py tests/sweep/test_config.py -k "not intervals_hold and not study"

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/installed-test
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

install: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("stdroute needs Python 3.11 or later: try make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/pip install --quiet --no-compile uv || true
	$(call install-with,-r envs/requirements.txt)
	$(call install-with,--no-deps --editable .)
	touch $@

.venv/installed-test: .venv/installed envs/requirements-test.txt
	$(call install-with,-r envs/requirements-test.txt)
	touch $@

# These need uv. They try the lowest release of each dependency that pyproject.toml allows, and the highest.
# Give the second a recent Python: make newest PYTHON=python3.13
lowest: RESOLUTION = lowest-direct
newest: RESOLUTION = highest
lowest newest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv-$@/kernels
lowest newest:
	rm -rf .venv-$@
	uv venv --quiet --python $(PYTHON) .venv-$@
	uv pip install --quiet --python .venv-$@ --resolution $(RESOLUTION) --editable ".[s3]"
	uv pip install --quiet --python .venv-$@ hypothesis mypy pytest
	for command in run import solve; do .venv-$@/bin/stdroute $$command --help >/dev/null || exit; done
	.venv-$@/bin/stdroute run own-data --workers 1 --out .venv-$@/results
	.venv-$@/bin/pytest --quiet \
		tests/test_compiled.py tests/store/test_results.py tests/test_docs.py tests/cli/test_workflow.py

# Needs uv. Run it after changing the dependencies in pyproject.toml.
PIN = uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
pin:
	$(PIN) --extra test --extra docs -o envs/requirements-test.txt
	$(PIN) --constraint envs/requirements-test.txt -o envs/requirements.txt

schema: .venv/installed
	$(BIN)/python -c 'import json, stdroute.sweep.config.schema as s, stdroute.sweep.study.registry as r; \
		print(json.dumps(s.json_schema(r.config_model()), indent=2))' \
		> workflow/schemas/config.schema.json
