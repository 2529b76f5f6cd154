PYTHON ?= python3
VENV ?= .venv
PYOCTO_VENV ?= $(VENV)-pyocto
# Names of the cases that `make quality` runs. Empty: all.
CASES ?=

BIN := $(VENV)/bin
ORBLINE := $(BIN)/orbline
INSTALLED := $(VENV)/.installed
PYOCTO := $(PYOCTO_VENV)/.installed
BENCH := PYOCTO_PYTHON=$(PYOCTO_VENV)/bin/python $(BIN)/python

.PHONY: help install kernels demo test lint quality bench docs
.NOTPARALLEL:

help:
	@echo "make demo     replay a simulated network, and show its catalogue beside the truth"
	@echo "make test     run the tests"
	@echo "make lint     check style and types"
	@echo "make quality  measure the catalogue on real data (in ORBLINE_SHARED, default ../shared)"
	@echo "make bench    measure speed and memory beside the peers"
	@echo "make docs     regenerate docs/settings.md"

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Orbline needs Python 3.11 or later; name one, as in make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@

# PyOcto holds NumPy below 2, so it cannot share Orbline's environment.
$(PYOCTO):
	test -x $(PYOCTO_VENV)/bin/pip || $(PYTHON) -m venv $(PYOCTO_VENV)
	$(PYOCTO_VENV)/bin/pip install --quiet --disable-pip-version-check pyocto==0.2.2 pyproj
	@touch $@

# Fills Numba's cache once, so that parallel tests do not each compile and no timing includes it.
kernels: $(INSTALLED)
	@folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(ORBLINE) simulate "$$folder/sim" --stations 8 --minutes 1 && \
	$(ORBLINE) init "$$folder/run" --inventory "$$folder/sim/stations.xml" --velocity "$$folder/sim/velocity.csv"

demo: $(INSTALLED)
	$(ORBLINE) simulate demo/simulated
	$(ORBLINE) init demo/run --force --inventory demo/simulated/stations.xml --velocity demo/simulated/velocity.csv
	$(ORBLINE) replay demo/run demo/simulated/waveforms --fresh
	$(ORBLINE) compare demo/run demo/simulated/truth.csv --list --plot demo/map.png
	@echo "All of this is simulated. The map is demo/map.png."

# A file's tests stay on one worker, because they share replays.
test: kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy orbline services supervisor

quality: kernels $(if $(CASES),$(if $(filter italy_speed,$(CASES)),$(PYOCTO)),$(PYOCTO))
	$(BENCH) benchmarks/quality.py $(CASES)

bench: kernels $(PYOCTO)
	$(BENCH) benchmarks/orb.py
	$(BENCH) benchmarks/detector.py
	$(BENCH) benchmarks/replay.py
	$(BENCH) benchmarks/associator.py

docs: $(INSTALLED)
	$(BIN)/python -P -m orbline.services.reference docs/settings.md
