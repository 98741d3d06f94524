PYTHON ?= python3

.PHONY: demo test test-slow test-oldest soak soak-c soak-loops firmware lint docs bench package-test clean

demo: .venv/ready
	.venv/bin/switchmpc demo cart --out out
	.venv/bin/switchmpc demo quickstart --out out

test: .venv-dev/ready
	.venv-dev/bin/pytest -n auto --dist worksteal -m "not slow"

# Here the generated C is built as users build it.
test-slow: .venv-dev/ready
	CFLAGS=-O2 .venv-dev/bin/pytest -n auto --dist worksteal -m slow
	CFLAGS=-O2 .venv-dev/bin/pytest -n auto --dist worksteal -m "not slow" tests/firmware/test_generated_c.py

test-oldest: .venv-oldest/ready
	.venv-oldest/bin/pytest -n auto --dist worksteal

soak: .venv-dev/ready
	.venv-dev/bin/python tests/soak.py

soak-c: .venv-dev/ready
	.venv-dev/bin/python tests/soak_c.py

soak-loops: .venv-dev/ready
	.venv-dev/bin/python tests/soak_loops.py

firmware: .venv/ready
	PYTHONPATH=tests .venv/bin/python -m board.measure $(DESIGNS)
	$(if $(DESIGNS),,PYTHONPATH=tests .venv/bin/python -m board.beside_daqp)

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports --no-cache

docs: .venv-dev/ready
	.venv-dev/bin/sphinx-build -W --keep-going -E -q docs build/docs

bench: .venv-dev/ready
	.venv-dev/bin/switchmpc bench --out out

package-test:
	PYTHON=$(PYTHON) bash .ci/package-test

.venv/ready: setup.cfg pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e .
	touch $@

.venv-dev/ready: setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/python -m pip install -q -c constraints.txt -e ".[dev]"
	touch $@

.venv-oldest/ready: setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/oldest.txt
	.venv-oldest/bin/python -m pip install -q -c constraints.txt -c .venv-oldest/oldest.txt -e ".[test]"
	touch $@

clean:
	rm -rf .venv .venv-dev .venv-oldest build out
