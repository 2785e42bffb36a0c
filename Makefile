# Each target sets up its own environment, and needs only Python 3.11 or later.
PYTHON ?= python3

.PHONY: demo test lint lowest bench calibration

demo: .venv/installed
	.venv/bin/qecfit demo

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -q -n auto --maxprocesses 4

lint: .venv/installed-dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# The demo on the oldest libraries that pyproject.toml allows.
lowest: .venv-lowest/installed
	.venv-lowest/bin/qecfit demo --output .venv-lowest/demo.html > .venv-lowest/demo.txt
	grep -E '^Suppression +2\.0[0-9]* \[' .venv-lowest/demo.txt

# The peers get an environment apart, so that nothing else comes to depend on them.
bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks.peers
	.venv-bench/bin/python -m benchmarks.scaling

calibration: .venv/installed
	.venv/bin/python -m benchmarks.calibration

%/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qecfit needs Python 3.11 or later. Name one, as in: make PYTHON=python3.13")'
	$(PYTHON) -m venv $*

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	.venv/bin/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

.venv-bench/installed: pyproject.toml | .venv-bench/pyvenv.cfg
	.venv-bench/bin/python -m pip install --quiet --editable '.[peers]'
	touch $@

.venv-lowest/installed: pyproject.toml | .venv-lowest/pyvenv.cfg
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile --constraint .venv-lowest/constraints.txt --editable .
	touch $@
