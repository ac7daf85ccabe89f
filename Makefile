PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# uv only installs faster than pip does; it lives in the environment that it fills.
UV := $(BIN)/uv
INSTALL := $(UV) pip install --quiet --compile-bytecode
# Each of these files marks a finished installation.
FOR_DEMO := $(VENV)/.demo
READY := $(VENV)/.ready
FOR_SPARK := .venv-spark/.ready

.PHONY: demo install-mysql test test-airflow test-slow test-simulations test-celery test-compatibility test-bounds test-spark lint bench generate

demo: $(FOR_DEMO)
	@$(BIN)/python scripts/demo.py

$(UV):
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

$(FOR_DEMO): pyproject.toml | $(UV)
	$(INSTALL) --python $(BIN)/python --editable '.[airflow]' --group demo
	touch $@

# Every extra but spark, which is large and needs Java.
$(READY): pyproject.toml | $(UV)
	$(INSTALL) --python $(BIN)/python --editable '.[airflow,bigquery,cloud,delta,excel,iceberg,postgres,snowflake]' --group dev
	touch $@ $(FOR_DEMO)

$(FOR_SPARK): pyproject.toml | $(UV)
	test -x .venv-spark/bin/python || $(PYTHON) -m venv .venv-spark
	$(INSTALL) --python .venv-spark/bin/python --editable '.[airflow,delta,iceberg,spark]' --group spark-test
	touch $@

install-mysql: $(READY)
	$(INSTALL) --python $(BIN)/python --group mysql

test: $(READY)
	$(BIN)/pytest -n 2 --dist loadscope -m "not slow and not simulation and not compatibility" \
	    --ignore tests/airflow_provider

test-airflow: $(READY)
	$(BIN)/pytest -n 2 --dist loadscope -m "not slow and not celery" tests/airflow_provider

test-simulations: $(READY)
	$(BIN)/pytest -n 2 -m simulation tests/core

test-slow: $(READY)
	.ci/azurite
	PATH="$(CURDIR)/$(BIN):$$PATH" .ci/bigquery-emulator
	$(BIN)/pytest -m slow

test-celery: $(READY)
	$(BIN)/pytest -m celery

test-compatibility: $(READY)
	$(BIN)/pytest -n 2 --dist loadscope tests/compatibility

# Between them these reach every kernel, with the odd shapes that could take an index out of range.
KERNEL_TESTS := $(patsubst %,tests/core/test_%.py,arrange earned exact numerics other_tests pairs properties replicates tiles) \
    tests/pipeline/test_memory_limit.py tests/pipeline/test_shards.py

# The checked kernels get a cache of their own.
test-bounds: $(READY)
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(CURDIR)/build/checked-kernels \
	    $(BIN)/pytest -n 2 --dist loadscope -m "not slow and not simulation" $(KERNEL_TESTS)

test-spark: $(FOR_SPARK)
	.venv-spark/bin/pytest tests/spark

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(INSTALL) --python $(BIN)/python --group bench
	$(BIN)/python benchmarks/compare.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/warehouse_load.py

generate: $(READY)
	$(BIN)/python scripts/write_options.py
	$(BIN)/python scripts/write_manual.py
	$(BIN)/python scripts/export_schemas.py
