PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test slow exhaustive quick notebooks docs lint benchmark reproduce

demo: $(VENV)/.installed
	$(BIN)/priorzoo repairs musa

test: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

slow: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not exhaustive" $(TESTS)

exhaustive: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist worksteal -m exhaustive $(TESTS)

quick: $(VENV)/.installed
	$(BIN)/pytest -n 2 --dist worksteal -m quick

notebooks: $(VENV)/.installed
	$(BIN)/python notebooks/run.py check

docs: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/manual/index.html, or run $(BIN)/mkdocs serve to search it too."

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_imports.py
	$(BIN)/python .ci/check_types.py

benchmark: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[benchmarks]"
	for script in benchmarks/speed_*.py; do $(BIN)/python $$script || exit 1; done

reproduce: $(VENV)/.installed
	missed=0; for script in benchmarks/reproduce_*.py; do $(BIN)/python $$script || missed=1; done; exit $$missed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@
