# Each target makes the environment that it needs. `make` lists the targets.
#
#   PYTHON=python3.12   the interpreter for a new environment
#   SPARK=3.5           Spark 3.5 in an environment of its own, in place of the newest Spark
#   LOWEST=1            with SPARK=3.5, the lowest versions that pyproject.toml allows. Needs Python 3.10 or 3.11
#   UV=uv               install with this uv, which is faster than pip
#   ARGS='-k csv -x'    further words for pytest

PYTHON ?= python3
SPARK := 4

ifeq ($(SPARK),4)
VENV := .venv
EXTRAS := dev,connect,roads
else ifeq ($(SPARK),3.5)
VENV := .venv-spark35$(if $(LOWEST),-lowest)
EXTRAS := dev,spark35,roads
else
$(error SPARK must be 4 or 3.5; got "$(SPARK)")
endif

BIN := $(VENV)/bin
READY := $(VENV)/.installed
PACKAGE_READY := $(VENV)/.installed-package
PYTEST := $(BIN)/python -m pytest $(ARGS)

# These would mix another Spark or Python into the environment.
unexport SPARK_HOME PYSPARK_PYTHON PYSPARK_DRIVER_PYTHON

.PHONY: help demo test lint dist test-cluster test-dist test-install test-compose test-airflow test-s3 env java clean

help:
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "make %-13s %s\n", $$1, $$2 }'

demo: java $(PACKAGE_READY) ## place 20 centers among the towns of Germany, on Spark in local mode
	$(BIN)/spark-fair fit examples/towns.csv --lat latitude --lon longitude --weight population --id name \
		--name-rows --k 20 --engine spark --output out --overwrite
	@echo 'To see the plan on a map, open out/report.html in a browser.'

test: java env ## run the test suite, with a process for each core, up to four
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: env ## check style, formatting, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy spark_fair jobs scripts
	$(BIN)/lint-imports

dist: env ## build the wheel, the zip for --py-files and the archive for --archives, in dist/
	$(BIN)/python scripts/build_dist.py dist

test-cluster: java env ## test a standalone cluster whose nodes are read-only or lack a package, and a lost executor
	$(PYTEST) tests/deployment/test_standalone.py tests/deployment/test_bare_nodes.py
	$(PYTEST) -m cluster

test-dist: env ## test that the archive for --archives holds all that the package imports
	$(PYTEST) tests/deployment/test_archive.py

test-install: java env ## test the wheel and an install from git, each in a new environment
	$(PYTEST) tests/deployment/test_install.py

test-compose: env ## test the Docker Compose cluster, and kill a worker in mid-run
	$(PYTEST) -rs tests/deployment/test_compose.py

test-airflow: java env ## run the DAG with Airflow, installed in a throw-away environment
	$(PYTEST) tests/deployment/test_airflow.py

test-s3: java env ## test input and output on SeaweedFS, from conda-forge, on the loopback address
	$(PYTEST) tests/deployment/test_s3.py

env: $(READY) ## only make the environment

INSTALL = $(if $(UV),$(UV) pip install --quiet --python $(BIN)/python,$(BIN)/python -m pip install)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10))' || \
		{ echo 'spark-fair needs Python 3.10 or later. Install it, or name it: make PYTHON=python3.12' >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# The package alone, which is all that the demo runs.
$(PACKAGE_READY): pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.$(if $(filter 3.5,$(SPARK)),[spark35])'
	@touch $@

$(READY): pyproject.toml | $(BIN)/pip
	$(if $(LOWEST),$(BIN)/python scripts/lowest_versions.py > $(VENV)/lowest.txt)
	$(INSTALL) --editable '.[$(EXTRAS)]' $(if $(LOWEST),--constraint $(VENV)/lowest.txt)
	@touch $@ $(PACKAGE_READY)

java:
	@sh scripts/check_java.sh $(SPARK)

clean: ## remove the environments and dist/
	rm -rf .venv .venv-spark35 .venv-spark35-lowest dist
