PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
WORKERS ?= 2
PYTEST := -m pytest -q --numprocesses $(WORKERS) --dist loadfile

.PHONY: demo test test-quick test-bounds test-lowest lint docs notebooks wheel formats interface bench bench-quick accuracy clean

# Two stamps, so that the demo does not wait for the development tools.
$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

# An environment of its own, with each dependency at the lowest version that pyproject.toml allows.
$(LOWEST)/.installed: pyproject.toml ci/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) ci/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	touch $@

demo: $(VENV)/.core
	mkdir -p demo
	$(BIN)/mpxr map mpxr/datasets/longleaf.csv --marks dbh --window 0,0,200,200 --units m --seed 0 -o demo/longleaf.nc

test: $(VENV)/.dev
	$(BIN)/python $(PYTEST)

test-quick: $(VENV)/.dev
	$(BIN)/python $(PYTEST) @ci/quick_tests.txt

# In one process, since most of its time goes on compiling. An IndexError in a function that is called through its
# address cannot be raised, so the warning that it leaves is made an error.
test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q -W error::pytest.PytestUnraisableExceptionWarning @ci/bounds_tests.txt

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site
	$(BIN)/python ci/run_examples.py

notebooks: $(VENV)/.dev
	$(BIN)/python ci/run_notebooks.py

wheel:
	$(PYTHON) ci/check_wheel.py

# These two add to what the tests compare against. Neither removes anything that is recorded.
formats: $(VENV)/.dev
	$(BIN)/python -m tests.formats.record

interface: $(VENV)/.dev
	$(BIN)/python tests/test_public_interface.py

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed

bench-quick: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed --quick sampler maps files

accuracy: $(VENV)/.dev
	$(BIN)/python -m benchmarks.accuracy

clean:
	rm -rf demo build dist site
