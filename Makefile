PYTHON ?= python3
BIN := .venv/bin
export PIP_CONSTRAINT := constraints.txt

.PHONY: install demo test lint docs results

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/dispatchgym demo --out runs/demo --force

# A process to each core, and so one thread to each process.
test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses=auto --maxprocesses=4 --dist=worksteal --durations=15

# mypy finds the namespace through a link with its name.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/types && ln -sfn ../.. .venv/types/dispatchgym
	MYPYPATH=.venv/types $(BIN)/mypy $(addprefix -p dispatchgym.,envs analytic agents experiments)

# The site is build/site/index.html. Any warning fails the build, and every run reads every page, so none is missed.
docs: install
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

# The runs that the published data lacks, and then the manual's tables. LOGS is the folder of the public logs.
results: install
	$(BIN)/python benchmarks/warm_start.py
	$(BIN)/python benchmarks/suite.py $(if $(LOGS),--logs "$(LOGS)") --publish
