PYTHON ?= python3
VENV ?= .venv
PYOCTO_VENV ?= $(VENV)-pyocto
EQCORRSCAN_VENV ?= $(VENV)-eqcorrscan
# Names of the cases that `make quality` runs. Empty: all.
CASES ?=
# Options for benchmarks/chaos.py.
CHAOS ?=
# What `make live` sets up, and where.
LIVE_CENTRE ?= EARTHSCOPE
LIVE_SERVER ?= rtserve.earthscope.org:18000
LIVE_DIR ?= live
PIP_OPTIONS ?=

BIN := $(VENV)/bin
ORBLINE := $(BIN)/orbline
INSTALLED := $(VENV)/.installed
PYOCTO := $(PYOCTO_VENV)/.installed
EQCORRSCAN := $(EQCORRSCAN_VENV)/.installed
BENCH := PYOCTO_PYTHON=$(PYOCTO_VENV)/bin/python EQCORRSCAN_PYTHON=$(EQCORRSCAN_VENV)/bin/python $(BIN)/python

.PHONY: help install kernels demo demo-live live test lint quality chaos bench bench-live install-check docs
.NOTPARALLEL:

help:
	@echo "make demo        replay a simulated network, and show its catalogue beside the truth"
	@echo "make demo-live   run the simulated network in real time, with both consoles"
	@echo "make live        set up the public Anza network in $(LIVE_DIR)/, and start it (needs the internet)"
	@echo "make test        run the tests"
	@echo "make lint        check style and types"
	@echo "make quality     measure the catalogue on real data (in ORBLINE_SHARED, default ../shared)"
	@echo "make chaos       kill tasks at random during a replay, and check that nothing is lost"
	@echo "make bench       measure speed and memory beside the peers"
	@echo "make bench-live  measure the running system: throughput, latency and idle load"
	@echo "make install-check  install the last commit as a wheel and from git, and run the demo from each"
	@echo "make docs        regenerate docs/settings.md"

install: $(INSTALLED)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Orbline needs Python 3.11 or later; name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_OPTIONS) --editable '.[dev]'
	@touch $@

# PyOcto holds NumPy below 2, so it cannot share Orbline's environment.
$(PYOCTO):
	test -x $(PYOCTO_VENV)/bin/pip || $(PYTHON) -m venv $(PYOCTO_VENV)
	$(PYOCTO_VENV)/bin/pip install --quiet --disable-pip-version-check pyocto==0.2.2 pyproj
	@touch $@

# EQcorrscan fails with ObsPy 1.5. Building it needs a C compiler and FFTW's headers (Debian: libfftw3-dev).
$(EQCORRSCAN):
	test -x $(EQCORRSCAN_VENV)/bin/pip || $(PYTHON) -m venv $(EQCORRSCAN_VENV)
	$(EQCORRSCAN_VENV)/bin/pip install --quiet --disable-pip-version-check numpy scipy obspy==1.4.2 'setuptools<80' wheel
	$(EQCORRSCAN_VENV)/bin/pip install --quiet --disable-pip-version-check --no-build-isolation eqcorrscan==0.5.2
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
	@echo "See it in the terminal:  $(ORBLINE) rtm demo/run"
	@echo "See it in a browser:     $(ORBLINE) web demo/run"

demo-live: $(INSTALLED)
	$(ORBLINE) demo demo/live

# init writes network.pf last, so a set-up that was cut short is done again, and a whole one is left alone.
live: $(INSTALLED)
	test -f "$(LIVE_DIR)/pf/network.pf" || $(ORBLINE) init "$(LIVE_DIR)" --force --preset anza \
		--fdsn "$(LIVE_CENTRE)" --network AZ --seedlink "$(LIVE_SERVER)"
	$(ORBLINE) status "$(LIVE_DIR)" --json | grep -q '"running": true' || $(ORBLINE) start "$(LIVE_DIR)"
	@echo "See its tasks:   $(ORBLINE) status $(LIVE_DIR)"
	@echo "See its events:  $(ORBLINE) events $(LIVE_DIR)"
	@echo "Stop it:         $(ORBLINE) stop $(LIVE_DIR)"

# A file's tests stay on one worker, because they share replays. Many tests wait, so two cores have room for three.
test: kernels
	$(BIN)/pytest --numprocesses 3 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy orbline services supervisor

quality: kernels $(if $(CASES),$(if $(filter italy_speed,$(CASES)),$(PYOCTO)) $(if $(filter match_agreement,$(CASES)),$(EQCORRSCAN)),$(PYOCTO) $(EQCORRSCAN))
	$(BENCH) benchmarks/quality.py $(CASES)

chaos: kernels
	$(BIN)/python benchmarks/chaos.py $(CHAOS)

bench: kernels $(PYOCTO) $(EQCORRSCAN)
	$(BENCH) benchmarks/orb.py
	$(BENCH) benchmarks/detector.py
	$(BENCH) benchmarks/replay.py
	$(BENCH) benchmarks/associator.py
	$(BENCH) benchmarks/catalogue.py
	$(BENCH) benchmarks/matcher.py
	$(BENCH) benchmarks/pairs.py
	$(BENCH) benchmarks/repeaters.py

bench-live: kernels
	$(BIN)/python benchmarks/throughput.py
	$(BIN)/python benchmarks/latency.py
	$(BIN)/python benchmarks/idle.py
	$(BIN)/python benchmarks/match_live.py
	$(BIN)/python benchmarks/consoles.py

install-check: $(INSTALLED)
	$(BIN)/python benchmarks/install.py

docs: $(INSTALLED)
	$(BIN)/python -P -m orbline.services.reference docs/settings.md
