PYTHON ?= python3.11
BIN := .venv/bin
INSTALLED := .venv/.installed

# make shards: MESHES is one or more folders, each DIR or DIR:z; with none, the shapes are procedural.
MESHES ?=
OUT ?= data/shards
COUNT ?= 2000
RIG ?=
ENGINE ?= fast

.PHONY: help install demo shards test lint

help:
	@echo "make demo      make data, train briefly and reconstruct a photo, with no data of yours"
	@echo "make shards    make a dataset: MESHES= OUT=$(OUT) COUNT=$(COUNT) RIG= ENGINE=$(ENGINE)"
	@echo "make test      run the tests"
	@echo "make lint      run ruff and mypy"
	@echo "make image     build the GPU image; image-shards, image-fit and image-run ARGS= use it"
	@echo "make install   install into .venv (the other targets do so when needed)"

install: $(INSTALLED)
	@scripts/system-libraries

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -e ".[factory,cluster,train,dev]" || { \
		echo "Blender or Open3D may have no build for this machine: installing without the factory." >&2; \
		$(BIN)/pip install -e ".[cluster,train,dev]"; }
	touch $@

demo: install
	$(BIN)/python scripts/demo.py --out out/demo

# A folder's name may have spaces, if it is the only one.
meshes = $(shell test -e "$(MESHES:%:y=%)" -o -e "$(MESHES:%:z=%)" && echo one)
shards: install
	$(BIN)/softshadow shards --out "$(OUT)" --count "$(COUNT)" --engine "$(ENGINE)" $(if $(RIG),--rig "$(RIG)") \
		$(if $(meshes),--meshes "$(MESHES)",$(foreach folder,$(MESHES),--meshes "$(folder)"))

test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

-include docker/image.mk
