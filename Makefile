BIN := $(CURDIR)/.venv/bin
INSTALLED := .venv/.installed
export PATH := $(BIN):$(PATH)

# `-m mpi4py` aborts every rank when one of them fails, so that none is left waiting.
PARALLEL_TESTS = $(BIN)/python -m mpi4py -m pytest -m parallel -x -q -p no:cacheprovider

.PHONY: install demo test lint docs gallery bench packages docker-test lock

install: $(INSTALLED)

$(INSTALLED): requirements.lock pyproject.toml
	scripts/install
	touch $@

demo: install
	$(BIN)/mpiexec -n 2 $(BIN)/banachvi solve environmental-game --method korpelevich-cut \
		--out results/demo --force

test: install
	$(BIN)/pytest -q -n auto --maxprocesses 4
	timeout 900 $(BIN)/mpiexec -n 2 $(PARALLEL_TESTS)
	timeout 900 $(BIN)/mpiexec -n 3 $(PARALLEL_TESTS)

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: install
	$(BIN)/sphinx-build -q -W --keep-going -b html docs site

gallery: install
	$(BIN)/python scripts/gallery.py

bench: install
	$(BIN)/python benchmarks/run.py

packages: install
	scripts/check-packages

docker-test:
	docker/test

lock: install
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --generate-hashes --no-header \
		--python-version 3.12 --python-platform x86_64-manylinux_2_36 -o requirements.lock
