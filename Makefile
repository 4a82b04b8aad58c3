PYTHON ?= python3
VENV ?= .venv
WERROR ?= OFF
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet $(CONSTRAINTS)
export PATH := $(BIN):$(PATH)
# With paths relative to the checkout, ccache also serves other clones.
export CMAKE_CXX_COMPILER_LAUNCHER ?= $(shell command -v ccache)
export CCACHE_BASEDIR := $(CURDIR)
export CCACHE_NOHASHDIR := 1

CPP := $(shell find cpp tests benchmarks -name '*.[ch]pp' 2>/dev/null)
SOURCES := pyproject.toml CMakeLists.txt $(filter cpp/%,$(CPP)) $(shell find python -name '*.py' -o -name '*.pyi')
# The one optimised build, which the tests, the study and clang-tidy share.
CORE := $(VENV)/core
CMAKE = $(BIN)/cmake -S . -G Ninja --log-level=WARNING \
	-DCMAKE_PREFIX_PATH="$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')"

COMMA := ,
# The version stays the same between builds, so pip must be told to replace it.
install = $(1) --no-deps --force-reinstall $(CORE)/*.whl && $(1) $(CORE)/*.whl
# Some tests take gigabytes, which limits how many may run at once.
PYTEST := -m pytest --numprocesses logical --maxprocesses 4 --dist worksteal

.PRECIOUS: $(VENV)/group-%
.PHONY: demo test test-lowest study bench bench-cpp lint lint-cpp sanitize sanitize-threads test-aarch64 \
	wheel release-check format clean

demo: $(VENV)/installed $(VENV)/group-demo
	$(BIN)/python examples/quickstart.py

test: $(VENV)/installed $(VENV)/group-test
	$(BIN)/python $(PYTEST)

# In an environment of its own, with each dependency at the lowest version that is declared.
# skfolio asks for a newer SciPy than we do, so its own demands are passed over.
test-lowest: $(CORE)/built
	mkdir -p build
	$(PYTHON) .ci/lowest.py > build/lowest.txt
	$(MAKE) VENV=build/lowest CONSTRAINTS='-c build/lowest.txt' build/lowest/group-lowest
	$(call install,build/lowest/bin/python -m pip install --quiet -c build/lowest.txt)
	build/lowest/bin/python -m pip install --quiet --no-deps -c build/lowest.txt skfolio
	build/lowest/bin/python $(PYTEST)

study: $(VENV)/installed $(VENV)/group-study
	$(BIN)/python -m study $(ARGS)

bench: $(VENV)/installed $(VENV)/group-bench
	$(BIN)/python -m benchmarks.python $(ARGS)

# Uses the system's CMake and libraries, and no Python.
bench-cpp:
	cmake -S . -B build/bench --log-level=WARNING -DGSLOPE_BENCHMARKS=ON -DGSLOPE_WERROR=$(WERROR)
	cmake --build build/bench --parallel 2
	OPENBLAS_NUM_THREADS=1 build/bench/gslope_benchmarks $(ARGS)

lint: $(VENV)/group-lint $(VENV)/group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-cpp: $(VENV)/group-lint $(CORE)/built
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	echo $(filter cpp/%.cpp,$(CPP)) | xargs -n 1 -P 2 $(BIN)/clang-tidy -p $(CORE) --quiet

sanitize: build/sanitize-address
	$</gslope_tests
	GSLOPE_KERNELS=portable $</gslope_tests

sanitize-threads: build/sanitize-thread
	setarch -R $</gslope_tests  # which needs fixed addresses on newer kernels

build/sanitize-%: $(VENV)/group-native $(CPP) CMakeLists.txt
	$(CMAKE) -B $@ -DGSLOPE_SANITIZE=$(if $(filter address,$*),address$(COMMA)undefined,$*) \
		-DGSLOPE_TESTS=ON -DGSLOPE_WERROR=$(WERROR) -DCMAKE_BUILD_TYPE=Debug \
		-DCMAKE_CXX_FLAGS_DEBUG='-O1 -g1'
	$(BIN)/cmake --build $@
	touch $@

# Linked statically, so that the emulator needs no libraries of that machine.
test-aarch64: $(VENV)/group-native
	$(CMAKE) -B build/aarch64 -DGSLOPE_TESTS=ON -DGSLOPE_WERROR=$(WERROR) \
		-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
		-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_EXE_LINKER_FLAGS=-static
	$(BIN)/cmake --build build/aarch64
	qemu-aarch64 build/aarch64/gslope_tests

wheel: $(VENV)/group-wheel
	rm -rf dist wheelhouse
	$(BIN)/python -m build
	$(BIN)/auditwheel repair dist/*.whl

# What .ci/run leaves out. The system's Eigen and BLAS come last, to show that no wheel needs them.
release-check:
	$(MAKE) test-lowest wheel sanitize-threads
	.ci/try-packages
	.ci/need g++-aarch64-linux-gnu qemu-user
	$(MAKE) test-aarch64
	.ci/need cmake libbenchmark-dev libeigen3-dev libopenblas-dev r-cran-bdgraph r-cran-glasso
	$(MAKE) bench-cpp WERROR=ON ARGS="--benchmark_min_time=0.01 --benchmark_filter='-admm/1000'"
	$(MAKE) bench ARGS=--quick

format: $(VENV)/group-lint
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

clean:
	rm -rf build dist wheelhouse $(VENV)

$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	touch $@

$(CORE)/built: $(SOURCES) $(VENV)/group-native
	rm -f $(CORE)/*.whl
	$(BIN)/python -m pip wheel --quiet --no-deps --no-build-isolation --wheel-dir $(CORE) . \
		-C build-dir=$(CORE) -C cmake.define.GSLOPE_WERROR=$(WERROR) \
		-C cmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON
	touch $@

$(VENV)/installed: $(CORE)/built
	$(call install,$(PIP))
	touch $@

$(VENV)/group-test: pyproject.toml | $(VENV)/created
	$(PIP) --group test
	$(PIP) --no-deps cvxpy skfolio  # which that group leaves out on the newest Python
	touch $@

$(VENV)/group-%: pyproject.toml | $(VENV)/created
	$(PIP) --group $*
	touch $@
