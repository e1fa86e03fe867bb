PYTHON ?= python3
DATA ?= data
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: demo test lint reference docs test-containers benchmarks

demo: $(VENV)/.base
	$(VENV)/bin/bayesrecon recon test_data/demo.h5 -o out/demo.h5 --png --overwrite

test: $(VENV)/.dev
	$(VENV)/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

reference: $(VENV)/.base
	$(VENV)/bin/python -m manual

docs: $(VENV)/.docs
	rm -rf out/site
	$(VENV)/bin/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir manual/site --doctree-dir out/doctrees . out/site

test-containers: $(VENV)/.base
	docker/test-containers.sh

benchmarks: $(VENV)/.dev
	$(VENV)/bin/python -m benchmarks.coverage
	for name in speed quality lesion plan faults motion trajectories epi joint maps intensity paper ensembles; do $(VENV)/bin/python -m benchmarks.$$name --data "$(DATA)" || exit; done

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/.docs: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable ".[docs]"
	touch $(VENV)/.base $@

$(VENV)/.dev: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable ".[dev]"
	$(VENV)/bin/bayesrecon warm
	touch $(VENV)/.base $(VENV)/.docs $@
