PYTHON ?= python3
VENV ?= .venv

# An editable install rebuilds the core on import, so its tools stay in the environment.
export PATH := $(abspath $(VENV))/bin:$(PATH)
PIP = $(VENV)/bin/python -m pip install --quiet
EDITABLE = $(PIP) --no-build-isolation -Cbuild-dir=$(VENV)/build --editable

.PHONY: demo test wheel

demo: $(VENV)/.package
	$(VENV)/bin/python examples/demo.py

test: $(VENV)/.test
	$(VENV)/bin/python -m pytest -n auto

# A manylinux wheel, in wheelhouse/, for machines that have no compiler.
wheel: | $(VENV)/.tools
	$(PIP) auditwheel patchelf
	$(VENV)/bin/python -m pip wheel --quiet --no-deps --wheel-dir $(VENV)/dist \
		-Csetup-args=-Dcore=enabled .
	auditwheel repair --wheel-dir wheelhouse $(VENV)/dist/*.whl

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'meson-python>=0.18' 'pybind11>=3.0' ninja
	@touch $@

$(VENV)/.package: pyproject.toml | $(VENV)/.tools
	@echo "Compiling the core, which takes about two minutes."
	$(EDITABLE) .
	@touch $@

$(VENV)/.test: pyproject.toml | $(VENV)/.tools
	$(EDITABLE) '.[test]'
	@touch $@ $(VENV)/.package
