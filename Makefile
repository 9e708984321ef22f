PYTHON ?= python3
UV := .uv/bin/uv
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python -c requirements.lock

.PHONY: demo test lint docs examples lock celery-check celery-benchmark check-superset check-install \
	check-warehouses

demo: .venv/.product
	$(BIN)/bope demo --dir bope-demo

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/python -m mkdocs build --strict

examples: .venv/.dev
	$(BIN)/python -m tools.examples

celery-check: .venv/.dev
	$(BIN)/python docker/check_celery.py

celery-benchmark: .venv/.dev
	$(BIN)/python docker/time_workers.py

check-install: .venv/.dev
	$(BIN)/pytest tests/check_install.py

check-superset: .venv/.dev
	$(BIN)/pytest -s tests/check_superset.py

check-warehouses: .venv/.dev
	$(BIN)/pytest tests/check_warehouses.py

lock: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml -o requirements.lock

$(UV):
	$(PYTHON) -m venv .uv
	.uv/bin/pip install --quiet uv

$(BIN)/python: | $(UV)
	$(UV) venv --quiet --python .uv/bin/python .venv

.venv/.product: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/.product
