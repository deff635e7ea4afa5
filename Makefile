# Each target sets up all that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4

# The venv brings its own ROS, which a sourced one or another venv's would get mixed up with.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test test-install lint bench clean

demo: .venv/installed
	$(BIN)/ddf-fusion demo

# The tests marked `radio` run in real time, so they get the cores to themselves.
test: .venv/installed
	$(PYTEST) -m "not radio and not install"
	$(PYTEST) -m radio || test $$? = 5  # 5: there are none, as there is no ROS.

test-install: .venv/installed
	$(PYTEST) -m install

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/peers
	$(BIN)/python -m benchmarks $(ONLY)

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
