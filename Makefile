PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TABLE ?= tablegen/zzrange_tablegen/shipped.h5

.PHONY: demo install uninstall test lint tables

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@

$(VENV)/.linters: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[lint]'
	touch $@

test: $(VENV)/.installed
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

tables: $(VENV)/.installed
	$(BIN)/zzrange-tablegen build -o '$(TABLE)'

demo: $(VENV)/.installed
	@deploy/demo.sh '$(BIN)'

# Both honour DESTDIR.
install uninstall:
	@deploy/host.sh $@
