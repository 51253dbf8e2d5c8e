# Each target sets up what it needs in .venv. Only Python 3.11+ and make are required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-lowest test-newest compat lint docs bench live

demo: $(VENV)/.cli
	$(BIN)/python docs/examples/demo.py

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n auto $(ARGS)

# The tests on the lowest versions that pyproject.toml allows, and on the newest. Each run builds its
# environment anew. The lowest need Python 3.11; give the newest your latest, as in PYTHON=python3.14.
test-lowest: RESOLUTION := lowest-direct
test-newest: RESOLUTION := highest
test-lowest test-newest: test-%: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) $(VENV)-$*
	$(BIN)/uv pip install --python $(VENV)-$* --resolution $(RESOLUTION) --editable ".[test]"
	$(VENV)-$*/bin/python -m pytest -q -n auto $(ARGS)

# Each release's own tests, against today's package. For a part: RELEASE=0.1.0 ARGS=tests/core
compat: $(VENV)/.test
	$(BIN)/python -m tests.compat $(if $(RELEASE),--release $(RELEASE)) -n auto $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy tests/typing/usage.py
	$(BIN)/lint-imports --no-logo
	$(BIN)/pyright --pythonpath $(BIN)/python tests/typing/usage.py

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict --quiet

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks $(ONLY)

live: $(VENV)/.cli
	$(BIN)/hexabase-async doctor $(subst /, ,$(HEXABASE_LIVE_DATASTORE))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "uv>=0.8"

$(VENV)/.cli $(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
