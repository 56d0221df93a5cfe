PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint bench paper

demo: .venv/.product
	$(BIN)/gridpipe run ieee30-gas10 -k 1 --out runs/demo --overwrite
	$(BIN)/gridpipe verify runs/demo
	$(BIN)/gridpipe report runs/demo

test: .venv/.tools
	$(BIN)/pytest -n 2

test-slow: .venv/.tools
	$(BIN)/pytest -m slow

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.tools
	$(BIN)/python -m benchmarks

paper: .venv/.product
	$(BIN)/python examples/paper_tables.py

.venv/.product: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.tools: .venv/.product
	$(BIN)/pip install --quiet --editable ".[test,lint]"
	touch $@
