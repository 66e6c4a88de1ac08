# Every target sets up what it needs in .venv. Only Python 3.11+ and make are required.
PYTHON ?= python3
BIN := .venv/bin
PROTO := proto/peaktrack/v1/peaktrack.proto
GENERATED ?= client

.PHONY: demo test postgres node-example lint proto check-proto clean

demo: .venv/core-installed
	$(BIN)/peaktrack-sim demo

test: .venv/dev-installed postgres
	$(BIN)/pytest -q -n 2 --dist worksteal $(PYTEST_FLAGS)

# The machine's own PostgreSQL, or else conda-forge's. Without either, its tests skip.
postgres: .venv/dev-installed
	@$(BIN)/python -c 'import peaktrack_sim.postgres_process as p; exit(not p.find_postgres())' || \
	{ command -v micromamba >/dev/null && micromamba create -q -y -p "$(CURDIR)/.venv/postgresql" \
		--override-channels -c conda-forge postgresql; } || \
	echo "The PostgreSQL tests will skip: install it with 'apt-get install postgresql'."

# The Node.js test skips until this has been run.
node-example: examples/node/node_modules/.package-lock.json

examples/node/node_modules/.package-lock.json: examples/node/package-lock.json
	cd examples/node && npm ci --ignore-scripts --no-audit --no-fund

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto

proto: .venv-proto/installed
	PATH="$(CURDIR)/.venv-proto/bin:$$PATH" python -m grpc_tools.protoc -I proto \
		--python_out=$(GENERATED) --grpc_python_out=$(GENERATED) \
		--mypy_out=quiet:$(GENERATED) $(PROTO)

check-proto:
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	$(MAKE) --no-print-directory proto GENERATED="$$fresh" && \
	diff -r -x __init__.py -x __pycache__ "$$fresh/peaktrack/v1" client/peaktrack/v1 || \
	{ echo "The generated code is stale: run 'make proto'."; exit 1; }

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/core-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/core-installed

# An old generator on purpose: its output needs a runtime at least as new as itself.
.venv-proto/installed:
	$(PYTHON) -m venv .venv-proto
	.venv-proto/bin/pip install -q grpcio-tools==1.68.1 mypy-protobuf==3.6.0
	touch $@

clean:
	rm -rf .venv .venv-proto dist examples/node/node_modules
