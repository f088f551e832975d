PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint format docs site bench fuzz soak wine wheel check-install

run: .venv/.run
	$(BIN)/molstream run

# Three workers suit two cores, since many tests wait on processes.
# They start hundreds of commands, each of which would compile the source again if Python kept no bytecode.
test: .venv/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux win32 darwin; do $(BIN)/mypy --platform $$platform || exit 1; done
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# The reference pages are generated from the settings, and the notebook from the tutorial.
docs: .venv/.dev
	$(BIN)/python -m pipeline.views.manual docs
	$(BIN)/python -m docs.notebook

site: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: .venv/.dev
	$(BIN)/python -m benchmarks

soak: .venv/.dev
	$(BIN)/python -m benchmarks.soak

wine: .venv/.dev
	.ci/wine

FUZZ_SECONDS ?= 60
fuzz: .venv/.dev
	$(BIN)/pip install --quiet atheris
	for target in wire configs text_logs bit_files files sockets; do \
		$(BIN)/python -m fuzz.$$target -max_total_time=$(FUZZ_SECONDS) || exit 1; \
	done

wheel: .venv/.dev
	rm -rf dist
	$(BIN)/python -m build --wheel

check-install: wheel
	PYTHON=$(PYTHON) .ci/check-install dist/*.whl

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[web]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ .venv/.run
