PYTHON ?= python3
VENV ?= .venv
OLDEST_PYTHON ?= python3.10
OLDEST_VENV ?= .venv/oldest
COMMA := ,
# The community ROS wheels must never go over a sourced ROS installation.
ROS_EXTRA := $(if $(ROS_DISTRO),,ros$(COMMA))
# Those distributions are built against NumPy 1, which pip would replace. Lyrical is built against NumPy 2.
KEEP_NUMPY := $(if $(filter humble jazzy kilted,$(ROS_DISTRO)),'numpy<2')
# ROS comes from the system, and so does fiona on Python 3.14, for which it has no wheel.
FROM_SYSTEM = $(if $(ROS_DISTRO)$(shell $(PYTHON) -c 'import sys; sys.version_info < (3, 14) or print(1)'),--system-site-packages)
FLOORS = $(subst >=,==,$(shell grep -oE '"[A-Za-z][^" ]*>=[0-9.]+"' setup.py))
JAZZY_WHEELS := 'ros-rclpy[fastrtps]==7.1.6' ros-common-interfaces==5.3.6
# These only compute, so they share the cores. The other tests keep real time, and need a quiet machine.
COMPUTING_TESTS := $(addprefix test/,cli environments files fleet model optimizers report study)
# These flights give the same result at any speed, so they take the processor time that the real-time tests leave idle.
LONG_FLIGHTS := $(patsubst %,test/fleet/test_%.py,missions following over_ground lost_link relays keep_out large_fleets packs_in_flight conformance)
SCRIPT_FOLDERS = $(dir $(shell find uav_placement -name tsconfig.json))
SIDE_BY_SIDE := --numprocesses auto --maxprocesses 4 --dist loadfile

define run_tests
$(1)/bin/pytest $(SIDE_BY_SIDE) $(COMPUTING_TESTS) $(addprefix --ignore=,$(LONG_FLIGHTS))
chrt --idle 0 $(1)/bin/pytest --quiet $(LONG_FLIGHTS) >$(1)/long-flights.log 2>&1 & flights=$$!; \
trap "kill $$flights" INT; \
$(1)/bin/pytest $(addprefix --ignore=,$(COMPUTING_TESTS)); status=$$?; \
wait $$flights || status=$$?; cat $(1)/long-flights.log; exit $$status
endef

.PHONY: demo quick test test-oldest lint lint-js

demo: $(VENV)/.demo
	$(VENV)/bin/uav-placement demo --view

quick: $(VENV)/.test
	$(VENV)/bin/pytest $(SIDE_BY_SIDE) $(COMPUTING_TESTS) test/test_project.py $(addprefix --ignore=,$(LONG_FLIGHTS) test/study/test_commands.py)

test: $(VENV)/.test
	$(call run_tests,$(VENV))

test-oldest: $(OLDEST_VENV)/.test
	$(call run_tests,$(OLDEST_VENV))

lint: $(VENV)/.test lint-js
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# Each page's scripts share their names, so each folder of them is checked as one program.
lint-js: node_modules/.package-lock.json
	node_modules/.bin/eslint uav_placement eslint.config.mjs
	for folder in $(SCRIPT_FOLDERS); do node_modules/.bin/tsc --project $$folder || exit; done

node_modules/.package-lock.json: package-lock.json
	npm ci --silent --ignore-scripts --no-audit --no-fund

$(VENV)/bin/python:
	$(PYTHON) -m venv $(FROM_SYSTEM) $(VENV)

$(VENV)/.demo: setup.py | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable '.$(if $(ROS_DISTRO),,[ros])' $(KEEP_NUMPY)
	touch $@

$(VENV)/.test: setup.py | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable '.[$(ROS_EXTRA)bag,dask,feeds,gym,notebook,test,lint]' $(KEEP_NUMPY)
	touch $@

$(OLDEST_VENV)/.test: setup.py Makefile
	$(OLDEST_PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) $(OLDEST_VENV)
	$(OLDEST_VENV)/bin/pip install --quiet --editable '.[bag,dask,feeds,gym,notebook,test]' $(FLOORS) $(if $(ROS_DISTRO),,$(JAZZY_WHEELS))
	touch $@
