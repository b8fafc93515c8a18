PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup browser demo test lint bench

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/spatialda demo quebec demo-quebec

# The report and the explorer are tested in Chromium. Where it cannot be installed, those tests skip.
browser:
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null \
	|| { apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium; } >/dev/null 2>&1 \
	|| echo "Install Chromium to run the browser tests (Debian: sudo apt-get install chromium)."

test: setup browser
	$(BIN)/pytest -q -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m benchmarks.quebec_day
	$(BIN)/python -m benchmarks.letkf
