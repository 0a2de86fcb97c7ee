PYTHON ?= python3
PYTEST = OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -n 2 --dist worksteal

.PHONY: demo test test-slow test-all lint docs notebooks paper wake bench

demo: .venv/installed
	.venv/bin/jaxdmd demo

test: .venv/installed-test
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-test .venv/installed-deploy
	$(PYTEST) -m slow

test-all: test test-slow

lint: .venv/installed-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy jaxdmd

# The reference sets its signatures with ruff, which it looks for on the path.
docs: .venv/installed-docs
	PATH="$(CURDIR)/.venv/bin:$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

notebooks: .venv/installed-test .venv/installed-deploy
	.venv/bin/python docs/site/run_notebooks.py notebooks/*.ipynb

paper: .venv/installed
	.venv/bin/python -m benchmarks.paper

# Needs OpenFOAM. The simulated cases are kept in results/wake.
wake: .venv/installed-mesh
	.venv/bin/python -m benchmarks.wake

# PyDMD's parametric DMD pulls in several GB of PyTorch, so it has an environment of its own.
bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks.speed

.venv/bin/pip .venv-bench/bin/pip:
	$(PYTHON) -m venv $(@:/bin/pip=)

# Each stamp records an install, which is repeated when pyproject.toml is newer.
.venv/installed: pyproject.toml | .venv/bin/pip
	.venv/bin/python -m pip install --editable .
	touch $@

.venv/installed-%: pyproject.toml | .venv/bin/pip
	.venv/bin/python -m pip install --editable '.[$*]'
	touch $@ .venv/installed

.venv-bench/installed: pyproject.toml | .venv-bench/bin/pip
	.venv-bench/bin/python -m pip install --editable '.[bench]'
	touch $@
