PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup browser demo test lint docs test-install bench skill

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

docs: setup
	$(BIN)/python docs/write_reference.py

# Slow, and needs the network: clean installs outside the checkout, used read-only.
test-install: setup
	tests/installed.sh wheel python3.13
	tests/installed.sh git python3.11 lowest

# The figures of docs/performance.md. Run it on an idle machine.
bench: setup
	set -e; for name in quebec_day scale letkf hemisphere_day energy_balance daily_cost station_tables \
		report_size mountain_cost tuning startup; do $(BIN)/python -m benchmarks.$$name; done

# The figures of docs/skill.md. It needs the real data in ../shared.
skill: setup
	set -e; for name in colorado_skill quebec_reordering hemisphere_skill energy_balance genetic_filter \
		mammoth_skill quality_control depth_to_swe calibration; do $(BIN)/python -m benchmarks.$$name; done
