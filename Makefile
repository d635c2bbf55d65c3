# Each target makes its own virtual environment, and makes it again when pyproject.toml changes.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv
# The installs leave no bytecode, so without this every process of the tests would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs docs-refresh test test-oldest lint wheel-check clean

demo: $(DEMO)/installed
	$(DEMO)/bin/vbport allocate --example industries
	@echo
	@mkdir -p output
	$(DEMO)/bin/vbport backtest --example industries --report output/report.html

docs: $(DEV)/installed
	$(DEV)/bin/python -m manual.stage
	$(DEV)/bin/zensical build --strict --clean
	@echo "To read it with search, run $(DEV)/bin/zensical serve. The files are in output/site."

docs-refresh: $(DEV)/installed
	$(DEV)/bin/python -m manual.refresh

test: $(DEV)/installed
	$(DEV)/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

test-oldest:
	$(MAKE) test DEV=.venv-oldest PINS="$$($(PYTHON) .ci/lower_bounds.py)"

lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports --no-cache

wheel-check:
	PYTHON=$(PYTHON) .ci/check-wheel

clean:
	rm -rf $(DEMO) $(DEV) .venv-oldest output

$(DEMO)/installed: EXTRAS := examples
$(DEV)/installed: EXTRAS := dev
%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vbport needs Python 3.11 or later: run make with PYTHON=python3.11")'
	@echo "Installing into $*; this takes a minute or two."
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$(EXTRAS)]" $(PINS)
	@touch $@
