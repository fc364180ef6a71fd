PYTHON ?= python3
VENV ?= .venv
# Each worker of pytest has a Spark session of its own.
WORKERS ?= 2
# The path of a release of Python, from the PATH or from pyenv.
python_of = $(shell PYENV_VERSION=$(1) python$(1) -c 'import sys, ensurepip; print(sys.executable)' 2>/dev/null)
# Spark 3.5 is tested on a Python without distutils, if there is one.
PYTHON_312 ?= $(or $(call python_of,3.12),$(PYTHON))
PYTHON_310 ?= $(or $(call python_of,3.10),$(error give the path of Python 3.10 as PYTHON_310))
BIN := $(VENV)/bin
# The command that installs into an environment. Give the path of uv as UV, and it takes a fraction of pip's time.
install_into = $(if $(UV),$(UV) pip install --python $(1)/bin/python,$(1)/bin/pip install) --quiet
# The folders of tests that need servers or another Spark. Each has a target of its own.
APART := cluster stores compat connect tables
PYTEST := $(BIN)/pytest -q -n $(WORKERS) --dist worksteal $(APART:%=--ignore tests/%)
# Which of their tests those targets run. `make release-check` runs all.
MARKS ?= not matrix
export SPARK_LOCAL_IP := 127.0.0.1
export PATH := $(CURDIR)/$(BIN):$(PATH)
unexport SPARK_HOME PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-long test-services test-spark35 test-tables test-connect lint dist bench fuzz
.PHONY: release-check test-matrix test-cluster test-thin test-oldest test-lowest

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(call install_into,$(VENV)) --editable '.[dev]'
	touch $@

# The data of the README and the manual.
aviation: | install
	@$(BIN)/python -c "from tests import flights; flights.others('aviation')"

flights: | aviation
	@$(BIN)/python -c "from tests import flights; flights.by_month('flights')"

demo: flights install
	$(BIN)/spark-submit jobs/sample.py flights -k 2000 --seed 1 -o build/demo/sample --mode overwrite
	@head -n 6 build/demo/sample/part-*
	$(BIN)/reservoir-spark report build/demo/sample -o build/demo/report.html --compare

test: install
	$(PYTEST) -m 'not long and not matrix' $(TESTS)

test-long: install
	$(PYTEST) -m 'long and not matrix' $(TESTS)

fuzz: install
	FUZZ=100 $(BIN)/pytest -q tests/formats/test_fuzz.py tests/engines/test_conditions.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

dist: install dist/thin
	$(BIN)/python -m build --wheel --outdir dist .
	$(BIN)/python -c "from reservoir_spark.spark.shipping import write_bundle; write_bundle('dist/reservoir_spark.zip')"

# The same source as reservoir-spark-thin, which does not require PySpark.
dist/thin: pyproject.toml $(shell find reservoir_spark -name '*.py' -o -name '*.html') | install
	rm -rf build/thin $@ && mkdir -p build/thin && cp -R reservoir_spark README.md LICENSE build/thin
	sed -e '/# not in the thin wheel/d' -e 's/"reservoir-spark\(["[]\)/"reservoir-spark-thin\1/' pyproject.toml > build/thin/pyproject.toml
	$(BIN)/python -m build --wheel --outdir $@ build/thin

# With no ONLY, this runs the suites of docs/performance.md and writes their figures there. It needs Maven.
bench: $(VENV)/cluster .venv-spark41/installed
	$(BIN)/python -m benchmarks $(ONLY)

# These need Maven, and the stores need npm too.
test-services: .venv-spark41/installed
	.venv-spark41/bin/pytest -q tests/cluster/test_submit.py tests/cluster/test_s3_alone.py tests/stores -m '$(MARKS)'

test-tables: .venv-spark41/installed
	.venv-spark41/bin/pytest -q tests/tables -m '$(MARKS)'

test-connect: .venv-spark41/installed
	.venv-spark41/bin/pytest -q tests/connect -m '$(MARKS)'

test-spark35: .venv-spark35/installed
	.venv-spark35/bin/pytest -q tests/compat -m '$(MARKS)'

# All that CI leaves out. It needs Chromium and Python 3.10 too.
release-check:
	$(MAKE) MARKS= test-matrix test-cluster test-tables test-spark35 test-thin test-oldest test-lowest

test-matrix: install
	$(PYTEST) -m matrix $(TESTS)

test-cluster: dist $(VENV)/cluster .venv-airflow/installed
	$(BIN)/pytest -q tests/cluster tests/stores

# The thin wheel alone, and then beside pyspark-client, as a client of the Spark that `make install` brings.
test-thin: dist/thin .venv-spark35/installed
	$(PYTHON) -m venv --clear .venv-thin
	$(call install_into,.venv-thin) "$$(echo dist/thin/*.whl)[report]" pytest hypothesis
	.venv-thin/bin/pytest -q tests/connect/thin_alone.py
	$(call install_into,.venv-thin) pyspark-client
	SERVER_PYTHON=$(CURDIR)/$(BIN)/python .venv-thin/bin/pytest -q tests/connect
	.venv-spark35/bin/pytest -q tests/connect -m 'not matrix'

# The README's commands on the oldest Python that it names, with the tests of what installs differently there.
test-oldest:
	$(MAKE) PYTHON=$(PYTHON_310) VENV=.venv-oldest WORKERS=0 demo test TESTS='tests/test_manual.py tests/catalog tests/cli/test_usage.py'

# Each dependency in the lowest version that pyproject.toml allows. Only uv can choose those.
test-lowest: $(VENV)/cluster
	$(PYTHON) -m venv --clear .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest/bin/python --resolution lowest-direct --all-extras -r pyproject.toml
	$(BIN)/uv pip install --quiet --python .venv-lowest/bin/python --no-deps --editable .
	touch .venv-lowest/installed .venv-lowest/cluster
	$(MAKE) VENV=.venv-lowest test
	.venv-lowest/bin/pytest -q tests/stores

$(VENV)/cluster: $(VENV)/installed
	$(call install_into,$(VENV)) --editable '.[cluster]'
	touch $@

.venv-spark35/installed: pyproject.toml
	$(PYTHON_312) -m venv --clear .venv-spark35
	$(call install_into,.venv-spark35) --editable '.[report]' 'pyspark==3.5.*' grpcio-status pytest hypothesis
	touch $@

# The newest Spark that the connectors of Delta and Iceberg fit.
.venv-spark41/installed: pyproject.toml
	$(PYTHON) -m venv .venv-spark41
	$(call install_into,.venv-spark41) --editable '.[report,delta,iceberg,gcs,hub]' 'pyspark[connect]==4.1.*' \
		'pyiceberg[sql-sqlite]' pytest hypothesis boto3 gcp-storage-emulator
	touch $@

.venv-airflow/installed:
	$(PYTHON) -m venv .venv-airflow
	$(call install_into,.venv-airflow) 'apache-airflow>=3,<4' 'apache-airflow-providers-apache-spark>=5,<7'
	touch $@
