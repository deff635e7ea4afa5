# Each target sets up all that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

# The venv brings its own ROS, which a sourced one or another venv's would get mixed up with.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
# The tests start hundreds of processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-radio test-data test-install lint bench pictures clean

demo: .venv/installed
	$(BIN)/ddf-fusion demo --fusion pooled

test: .venv/installed
	$(PYTEST) -m "not (slow or radio or data or install)"

test-slow: .venv/installed
	$(PYTEST) -m "slow and not (radio or data or install)"

# These run robots in real time, so they go one at a time. They need root.
test-radio: .venv/installed
	$(BIN)/pytest -m radio || test $$? = 5  # 5: there are none, as there is no ROS.

test-data: .venv/installed
	$(PYTEST) -m data

test-install: .venv/installed
	$(PYTEST) -m install

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/peers
	$(BIN)/python -m benchmarks $(ONLY)

pictures: .venv/installed
	PYTHONPATH=test $(BIN)/python -m benchmarks.pictures

clean:
	rm -rf .venv build *.egg-info ddf_fusion/msg ddf_fusion/*.so

.venv/installed: setup.py setup.cfg pyproject.toml CMakeLists.txt package.xml $(wildcard msg/*.msg)
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv; building the ROS messages takes a minute or two."
	$(BIN)/pip install --quiet --editable ".[ros,test]"
	touch $@

.venv/peers: .venv/installed
	$(BIN)/pip install --quiet --editable ".[bench]"
	touch $@
