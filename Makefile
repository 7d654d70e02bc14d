# Each target makes its own virtual environment, and makes it again when pyproject.toml changes.
PYTHON ?= python3
VENV ?= .venv
TEST_VENV ?= .venv-test

.PHONY: example test lint

example: $(VENV)/installed
	$(VENV)/bin/secrjax fit configs/example.toml

test: $(TEST_VENV)/installed
	$(TEST_VENV)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(TEST_VENV)/installed
	$(TEST_VENV)/bin/ruff check .
	$(TEST_VENV)/bin/ruff format --check .
	$(TEST_VENV)/bin/mypy
	$(TEST_VENV)/bin/lint-imports

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(TEST_VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(TEST_VENV)
	$(TEST_VENV)/bin/pip install --quiet --editable ".[dev]"
	touch $@
