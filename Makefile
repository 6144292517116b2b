# Each target sets up what it needs in $(VENV). Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-long test-newest notebooks docs lint gpu launches benchmarks papers

demo: $(VENV)/.installed
	$(BIN)/jaxts fit --model quadratic

test: $(VENV)/.installed-test
	$(PYTEST) -m "not long"

test-long: $(VENV)/.installed-test
	$(PYTEST) -m long

# The tests of what a new JAX can change, and a whole fit. CI gives it the newest Python, in a VENV of its own.
test-newest: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --upgrade jax pytest pytest-xdist hypothesis
	$(PYTEST) tests/numerics/test_layouts.py tests/pinned tests/estimators/test_posteriors.py -k "not three_factor"

# It installs nothing, so that it runs with no network: in $(VENV) if that exists, and otherwise with $(PYTHON).
gpu:
	$(or $(wildcard $(BIN)/python),$(PYTHON)) -m jaxts selftest $(PARTS) --device auto --out $(or $(OUT),build)/gpu.json

notebooks: $(VENV)/.installed-notebooks
	PATH="$(abspath $(BIN)):$$PATH" JAXTS_QUICK=1 $(BIN)/jupyter execute --timeout=900 notebooks/*.ipynb

# A broken link or anchor fails the build.
docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build
	@echo "The manual is in build/site/index.html."

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# JAX's CUDA plugin is 400 MB, and is kept apart so that nothing else loads it. Without the CUDA toolkit this skips.
launches: $(VENV)/.installed
	if command -v ptxas >/dev/null; then $(MAKE) $(VENV)/cuda/.installed; fi
	PYTHONPATH=$(VENV)/cuda $(BIN)/python -m benchmarks.speed.launches

$(VENV)/cuda/.installed: $(VENV)/.installed
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)") && $(BIN)/python -m pip install --quiet \
		--no-deps --upgrade --target $(VENV)/cuda jax-cuda13-plugin==$$version jax-cuda13-pjrt==$$version
	touch $@

# The library `particles` needs an older NumPy, and so an environment of its own.
benchmarks: $(VENV)/.installed-benchmarks $(VENV)/particles/.installed
	PARTICLES_PYTHON=$(VENV)/particles/bin/python $(BIN)/python -m benchmarks.speed.libraries
	PARTICLES_PYTHON=$(VENV)/particles/bin/python $(BIN)/python -m benchmarks.speed.filter_suite
	PARTICLES_PYTHON=$(VENV)/particles/bin/python $(BIN)/python -m benchmarks.speed.smc_squared
	$(BIN)/python -m benchmarks.speed.gradient_memory
	$(BIN)/python -m benchmarks.speed.reading
	$(BIN)/python -m benchmarks.accuracy.floored_pricing
	$(BIN)/python -m benchmarks.speed.commands
	$(BIN)/python -m benchmarks.speed.growth

papers: $(VENV)/.installed
	$(BIN)/python -m benchmarks.papers

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)/particles/.installed:
	$(PYTHON) -m venv $(VENV)/particles
	$(VENV)/particles/bin/python -m pip install --quiet particles
	touch $@
