PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-peers test-oldest lint bench paper

demo: .venv/.product
	$(BIN)/gridpipe run ieee30-gas10 -k 1 --out runs/demo --overwrite
	$(BIN)/gridpipe verify runs/demo
	$(BIN)/gridpipe report runs/demo

test: .venv/.tools
	$(BIN)/pytest -n 2

test-slow: .venv/.tools
	$(BIN)/pytest -m slow

# pandapower and pandapipes hold pandas and SciPy back, so they get an environment of their own.
test-peers:
	$(PYTHON) -m venv build/peers
	build/peers/bin/pip install --quiet --editable ".[test,peers]"
	build/peers/bin/pytest -k "pandapower or pandapipes"

test-oldest:
	$(PYTHON) -m venv build/oldest
	sed -nE 's/^(    |[a-z]+ = )([a-z0-9-]+)(\[.*\])?>=([0-9a-z.]+).*/\2==\4/p' setup.cfg | grep -v gurobipy==12 > build/oldest.txt
	build/oldest/bin/pip install --quiet --constraint build/oldest.txt --editable ".[test]"
	build/oldest/bin/pytest -n 2

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench:
	$(PYTHON) -m venv build/bench
	build/bench/bin/pip install --quiet --editable ".[test,bench]"
	build/bench/bin/python -m benchmarks $(ONLY)

paper: .venv/.product
	$(BIN)/python examples/paper_tables.py

.venv/.product: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.tools: .venv/.product
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@
