PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# Some installs below leave compiling to the first import. If its result is not kept, every process
# that a test or a vignette starts compiles pandas and SciPy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test slow lowest lint docs clean

demo: $(VENV)/.with-data
	$(BIN)/fdmix demo --plot demo.png

# All that the targets below need. scikit-fda is for the test of the conversion.
install: $(VENV)/.with-all $(VENV)/lowest/.ready

test: $(VENV)/.with-test
	$(PYTEST) -m "not slow"

# The rest of the tests: long simulations, sweeps, and most that start other processes.
slow: $(VENV)/.with-test
	$(PYTEST) -m slow

# The tests that lean most on other packages, with the lowest versions that setup.cfg allows.
lowest: $(VENV)/lowest/.ready
	$(VENV)/lowest/bin/python -m pytest --quiet tests/data tests/storage \
		tests/reading/test_forms.py tests/forecast/test_forecast.py tests/network/test_store.py

$(VENV)/lowest/.ready: setup.cfg | $(BIN)/python
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --editable ".[xlsx,holidays]" \
		$$(sed -n '/^install_requires/,/^$$/s/>=/==/p' setup.cfg) "pyarrow<21" \
		"python-dateutil<3" scikit-learn pytest hypothesis
	touch $@

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/sphinx-build --fail-on-warning --quiet docs docs/_build/html

clean:
	rm -rf $(VENV) build dist docs/_build docs/api docs/vignettes demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-all: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test,lint,docs,skfda]"
	touch $@ $(addprefix $(VENV)/.with-,test lint docs)

$(VENV)/.with-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
