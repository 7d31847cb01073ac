PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
C_RUNTIME := $(wildcard device/c/*.[ch] device/c/*/*.[ch]) device/_native.c
C_WARNINGS := -std=c99 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror
PARTS := recordings device train export host
# One more than the cores, since many tests wait for a device that runs in real time.
WORKERS ?= $(shell expr $$(OMP_NUM_THREADS= nproc 2>/dev/null || getconf _NPROCESSORS_ONLN) + 1)
# The databases that the project's maintainers keep beside the checkout, if they are there.
WITH_DATA := if [ -z "$$BEATWIRE_DATA" ] && [ -x ../shared/data/unpack ]; then \
	export BEATWIRE_DATA=$$(../shared/data/unpack); fi;

.PHONY: demo test lint tools tables models accuracy lowest clean

demo: .venv/.installed
	$(BIN)/beatwire demo

test: tools lint
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

lint: .venv/.installed .venv/.dev .typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p beatwire
	$(CC) $(C_WARNINGS) -fsyntax-only $(addprefix -I,$(sort $(dir $(C_RUNTIME)))) \
		$(filter device/c/%.c,$(C_RUNTIME)) device/boards/posix/*.c device/boards/nus/*.c
	$(CC) $(filter-out -Wpedantic,$(C_WARNINGS)) -fsyntax-only -DBW_MICROPYTHON \
		$(addprefix -I,$(sort $(dir $(C_RUNTIME)))) device/natmod/*.c

tools:
	@sh .ci/tools

# After a change to a constant in device/reference.
tables: .venv/.installed
	$(BIN)/python -m beatwire.device.tables
	$(MAKE) .venv/.installed

models: .venv/.installed .venv/.dev
	$(WITH_DATA) $(BIN)/python benchmarks/accuracy/refit.py ship

accuracy: .venv/.installed .venv/.dev
	$(WITH_DATA) $(BIN)/python benchmarks/accuracy/beats.py && \
		$(BIN)/python benchmarks/accuracy/rhythm.py --cross-validate && \
		$(BIN)/python benchmarks/accuracy/moving.py && \
		$(BIN)/python benchmarks/accuracy/leads.py

# Run it with the oldest supported Python, for which the old releases have wheels.
lowest:
	$(PYTHON) .ci/lowest.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml setup.py constraints.txt $(C_RUNTIME) | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | .venv/.installed
	$(INSTALL) --editable '.[dev]'
	@touch $@

# mypy and editors find `beatwire.<part>` through these links.
.typing:
	mkdir -p .typing/beatwire
	for part in $(PARTS); do ln -s ../../$$part .typing/beatwire/$$part; done

clean:
	rm -rf .venv .typing build dist *.egg-info device/*.so beatwire-demo.png
