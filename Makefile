# Everything is built into a local virtual environment. Needs Python 3.11+, make and a C compiler.

PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
KERNEL := setup.py $(shell find src_cython -type f) $(shell find carq_rt -name '*.pxd')
COMPILED_TESTS := controller/test_controller.py controller/test_kernel.py controller/test_learner.py \
	controller/test_bank.py controller/test_saved_state.py controller/test_unplanned.py arq emulator \
	testbed/test_wire.py testbed/test_protocol.py testbed/test_node.py testbed/test_zmtp.py
SANITIZERS := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

.PHONY: demo build bytecode test test-all test-install lint sanitize bench aarch64 clean

demo: build
	$(VENV)/bin/carq-rt run

build: $(VENV)/.built

# Hundreds of tests start a process, each of which would compile the package where Python is told
# not to keep bytecode.
bytecode: build
	$(VENV)/bin/python -m compileall -q carq_rt

test: bytecode $(VENV)/.with-test
	$(VENV)/bin/python -m pytest -m "not slow and not install"

# Adds the long statistical and soak tests.
test-all: bytecode $(VENV)/.with-test
	$(VENV)/bin/python -m pytest

# Installs from a wheel, an sdist and a git URL, each into a clean environment. Takes minutes.
test-install: build $(VENV)/.with-test
	$(VENV)/bin/python -m pytest -m install tests

lint: build $(VENV)/.with-test $(VENV)/.with-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint \
		$$(find src_cython carq_rt bench examples tests -name '*.pyx' -o -name '*.px[di]')
	$(VENV)/bin/mypy --strict carq_rt

# The tests of the compiled code, on a separate build. Needs GCC. Python itself never frees
# everything, so leak detection is off.
sanitize: build $(VENV)/.with-test
	CFLAGS="$(SANITIZERS) -fno-omit-frame-pointer" LDFLAGS="$(SANITIZERS)" CARQ_OPTIMISE="-O1 -g" \
		$(VENV)/bin/python setup.py -q build --build-base build/sanitize --build-lib build/sanitize/lib
	cd build/sanitize/lib && \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
		"$(BIN)/python" -m pytest --capture=sys $(foreach test,$(COMPILED_TESTS),"$(CURDIR)/tests/$(test)")

bench: build $(VENV)/.with-test $(VENV)/.with-bench
	$(VENV)/bin/python bench/kernel.py

# libcarq for 64-bit ARM, in build/aarch64. Needs Debian's gcc-aarch64-linux-gnu.
aarch64: build $(VENV)/.with-test
	CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar \
		$(VENV)/bin/python src_cython/library/build.py build/aarch64

clean:
	rm -rf $(VENV) build dist carq_rt/libcarq *.egg-info $$(find carq_rt -name '*.so')

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("carq-rt needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml $(KERNEL) | $(VENV)/pyvenv.cfg
	@echo "Building carq-rt. The first time takes a few minutes."
	$(VENV)/bin/python -m pip install --quiet --editable ".[plot]"
	touch $@

# An extra's packages alone: naming the project itself would compile it again.
$(VENV)/.with-%: pyproject.toml | $(VENV)/.built
	$(VENV)/bin/python -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(VENV)/bin/python -m pip install --quiet --requirement $@.txt
	mv $@.txt $@
