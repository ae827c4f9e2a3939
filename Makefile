# Everything is built into a local virtual environment. Needs Python 3.11+, make and a C compiler.

PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
KERNEL := setup.py $(shell find src_cython -type f) $(shell find carq_rt -name '*.pxd')
COMPILED_TESTS := controller/test_controller.py controller/test_kernel.py controller/test_learner.py \
	controller/test_bank.py controller/test_batch.py controller/test_saved_state.py \
	controller/test_unplanned.py arq emulator testbed/test_wire.py testbed/test_protocol.py \
	testbed/test_node.py testbed/test_zmtp.py testbed/test_routers.py
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
# One worker for each core, in the groups of tests/conftest.py. Threads of BLAS would only take time
# from the other workers. WORKERS=0 runs the tests in one process.
WORKERS ?= auto
PYTEST := OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest \
	-n $(WORKERS) --dist loadgroup --no-loadscope-reorder
PYPI_NS3 := build/pypi-ns3/ns3

.PHONY: demo build bytecode tools lint sanitize bench aarch64 armhf clean
.PHONY: test test-all test-install test-ci

demo: build
	$(VENV)/bin/carq-rt run

build: $(VENV)/.built

# Hundreds of tests start a process. If Python is set not to save bytecode, each of them would
# compile the package again.
bytecode: build
	$(VENV)/bin/python -m compileall -q carq_rt

test: bytecode $(VENV)/.with-test
	$(PYTEST) -m "not slow and not install"

# Adds the long statistical, soak and example tests.
test-all: bytecode $(VENV)/.with-test
	$(PYTEST)

# Installs the last commit into clean environments: from a git URL, and from a wheel with the newest
# and with the oldest dependencies. It takes minutes.
test-install: bytecode $(VENV)/.with-test
	$(PYTEST) -m install tests

# `test-all` and `test-install` in one run, so that no core waits between them. With CARQ_NS3 set,
# the tests on PyPI's ns-3 cannot skip.
test-ci: bytecode $(VENV)/.with-test $(PYPI_NS3)
	CARQ_NS3="$(CURDIR)/$(PYPI_NS3)" $(PYTEST) -m ""

# All that `lint`, `sanitize` and `test-ci` install. Make it first if they are to run side by side.
tools: bytecode $(VENV)/.with-test $(VENV)/.with-lint $(PYPI_NS3)

lint: build $(VENV)/.with-test $(VENV)/.with-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint \
		$$(find src_cython carq_rt bench examples tests -name '*.pyx' -o -name '*.px[di]')
	$(VENV)/bin/mypy --strict carq_rt

# The tests of the compiled code, on a separate build. Needs GCC. Python itself never frees
# everything, so leak detection is off. libcarq has its own sanitizer tests, in `test-all`.
sanitize: build $(VENV)/.with-test
	CFLAGS="$(SANITIZERS) -fno-omit-frame-pointer" LDFLAGS="$(SANITIZERS)" CARQ_OPTIMISE="-O1 -g1" \
		$(VENV)/bin/python setup.py -q build --build-base build/sanitize --build-lib build/sanitize/lib \
		build_ext --without-library
	cd build/sanitize/lib && \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
		$(PYTEST) --capture=sys $(foreach test,$(COMPILED_TESTS),"$(CURDIR)/tests/$(test)")

bench: build $(VENV)/.with-test $(VENV)/.with-bench
	$(VENV)/bin/python bench/kernel.py

# libcarq for 64-bit or 32-bit ARM, in build/aarch64 or build/armhf. It needs only Cython and the
# cross-compiler. For a vendor's toolchain, set CROSS_COMPILE to the prefix of its programs.
aarch64: CROSS_COMPILE ?= aarch64-linux-gnu-
armhf: CROSS_COMPILE ?= arm-linux-gnueabihf-
aarch64 armhf: $(VENV)/.with-build
	CC=$(CROSS_COMPILE)gcc AR=$(CROSS_COMPILE)ar \
		$(VENV)/bin/python src_cython/library/build.py build/$@

clean:
	rm -rf $(VENV) build dist carq_rt/libcarq *.egg-info $$(find carq_rt -name '*.so')

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("carq-rt needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml $(KERNEL) | $(VENV)/pyvenv.cfg
	@echo "Building carq-rt. The first time takes a few minutes."
	$(VENV)/bin/python -m pip install --quiet --editable ".[plot]"
	touch $@

# The tests need only its headers and libraries, which take 300 MB.
$(PYPI_NS3): | $(VENV)/pyvenv.cfg
	$(VENV)/bin/python -m pip install --quiet --no-deps --target $(@D) ns3==3.44.post0

$(VENV)/.with-build: pyproject.toml | $(VENV)/pyvenv.cfg
	$(call install-listed,["build-system"]["requires"])

# Only an extra's packages. Naming the project itself would compile it again.
$(VENV)/.with-%: pyproject.toml | $(VENV)/.built
	$(call install-listed,["project"]["optional-dependencies"]["$*"])

# Installs the packages that pyproject.toml lists under the given keys.
define install-listed
$(VENV)/bin/python -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))$(1), sep="\n")' > $@.txt
$(VENV)/bin/python -m pip install --quiet --requirement $@.txt
mv $@.txt $@
endef
