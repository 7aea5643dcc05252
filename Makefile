# `make run` and `make test` need only Python 3.11 to 3.13: they install everything else into .venv.
PYTHON ?= python3
VENV ?= .venv
CORES ?= all

BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
KERNELS := fracpipe/linalg/kernels
PYARROW := $(VENV)/pyarrow
TORCH := $(VENV)/torch
VALIDATOR := $(VENV)-validator

.PHONY: run test test-lowest test-slurm test-grid-engine test-parquet test-torch fuzz test-checked test-arm docs dist bench lint generated install

run: install
	$(BIN)/fracpipe run $(CONFIG) --cores $(CORES)

test: install $(VALIDATOR)/.installed
	FRACPIPE_TEST_VALIDATOR=$(abspath $(VALIDATOR))/bin/python $(BIN)/python -m pytest --numprocesses auto --dist loadfile

# The oldest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(VENV)-lowest/bin/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[test]'
	$(VENV)-lowest/bin/python -m pytest --numprocesses auto --dist loadfile

test-slurm: install
	bash tests/slurm/with-slurm.sh $(BIN)/python -m pytest tests/slurm

test-grid-engine: install
	bash tests/grid_engine/with-grid-engine.sh $(BIN)/python -m pytest tests/grid_engine

# A kernel cannot raise, so it reports a wrong index as an unraisable exception.
test-checked: install
	FRACPIPE_KERNELS=checked $(BIN)/python -m pytest -W error::pytest.PytestUnraisableExceptionWarning tests/linalg tests/series

test-arm: dist
	bash tests/linalg/on-arm.sh $(BIN)/python dist/*manylinux*aarch64.whl tests/linalg

docs: $(INSTALLED)-docs
	rm -rf site docs/site/names
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site . site
	cp site/README.html site/index.html

dist: $(INSTALLED)-dist
	bash .ci/dist $(BIN)/python

# pyarrow stands apart, since pandas starts more slowly with it and the other tests must pass without it.
$(PYARROW): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --upgrade --target $@ pyarrow
	touch $@

test-parquet: $(PYARROW)
	PYTHONPATH=$(PYARROW) $(BIN)/python -m pytest tests/readers -k parquet

# PyTorch stands apart too. It takes only its own pin, since its SymPy needs an older mpmath than the other tests.
$(TORCH): constraints.txt | $(INSTALLED)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --upgrade --target $@ $(shell grep ^torch== constraints.txt)
	touch $@

test-torch: $(TORCH)
	PYTHONPATH=$(TORCH) $(BIN)/python -m pytest tests/pytorch

# The readers' round trips and damaged files, for longer and with fresh seeds.
fuzz: $(PYARROW)
	PYTHONPATH=$(PYARROW) $(BIN)/python -m pytest --numprocesses auto --hypothesis-profile fuzz tests/readers/test_round_trips.py

bench: install
	$(BIN)/python -m benchmarks

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakemake --lint

generated: install
	$(BIN)/python docs/generate.py

install: $(INSTALLED)

# Installing compiles the kernels, so an edit to them installs again.
$(INSTALLED): pyproject.toml constraints.txt $(wildcard $(KERNELS)/*.py $(KERNELS)/*.pxd)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fracpipe needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[test,lint]'
	touch $@

$(INSTALLED)-%: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$*]'
	touch $@

$(VALIDATOR)/.installed: tests/study/archive/validator/requirements.txt
	$(PYTHON) -m venv --clear $(VALIDATOR)
	$(VALIDATOR)/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	touch $@
