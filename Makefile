PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench accuracy clean

# Two stamps, so that the demo does not wait for the development tools.
$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(VENV)/.core
	mkdir -p demo
	$(BIN)/mpxr map mpxr/datasets/longleaf.csv --marks dbh --window 0,0,200,200 --units m --seed 0 -o demo/longleaf.nc

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed

accuracy: $(VENV)/.dev
	$(BIN)/python -m benchmarks.accuracy

clean:
	rm -rf demo build dist site
