PYTHON ?= python3.11
BIN := .venv/bin
INSTALLED := .venv/.installed

# make shards: MESHES is one or more folders, each DIR or DIR:z; with none, the shapes are procedural.
MESHES ?=
OUT ?= data/shards
COUNT ?= 2000
RIG ?=
ENGINE ?= fast

# make results: the figures are paired with those of the commit RELEASE, and SHIPPED are the shards of make weights.
RESULTS ?= out/results
RELEASE ?= bf7b8a7
SHIPPED ?= data/shipped

.PHONY: help install demo shards weights weights-round results test test-quick lint

help:
	@echo "make demo      simulate a photo, and reconstruct it with the shipped weights"
	@echo "make shards    make a dataset: MESHES= OUT=$(OUT) COUNT=$(COUNT) RIG= ENGINE=$(ENGINE)"
	@echo "make weights   train the shipped weights again: SOURCES= is the folder of meshes and pictures"
	@echo "make weights-round  train SSD further, on drawn rigs: SOURCES= ROUND= SAMPLES= STEPS="
	@echo "make results   measure the figures of docs/results.md again, into RESULTS=$(RESULTS); it takes hours"
	@echo "make test      run the tests; test-quick leaves out the slow ones"
	@echo "make lint      run ruff and mypy"
	@echo "make image     build the GPU image; image-shards, image-fit and image-run ARGS= use it"
	@echo "make install   install into .venv (the other targets do so when needed)"

install: $(INSTALLED)
	@scripts/system-libraries

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -c constraints.txt -e ".[factory,cluster,train,dev]" || { \
		echo "Blender or Open3D may have no build for this machine: installing without the factory." >&2; \
		$(BIN)/pip install -c constraints.txt -e ".[cluster,train,dev]"; }
	touch $@

demo: install
	$(BIN)/python scripts/demo.py --out out/demo

# A folder's name may have spaces, if it is the only one.
meshes = $(shell test -e "$(MESHES:%:y=%)" -o -e "$(MESHES:%:z=%)" && echo one)
shards: install
	$(BIN)/softshadow shards --out "$(OUT)" --count "$(COUNT)" --engine "$(ENGINE)" $(if $(RIG),--rig "$(RIG)") \
		$(if $(meshes),--meshes "$(MESHES)",$(foreach folder,$(MESHES),--meshes "$(folder)"))

# Each step resumes. docs/weights.md says where the sources come from.
KITS ?= $(SOURCES)/cc0
source_meshes = $(foreach name,cc0 base_meshes furniture,--meshes "$(SOURCES)/$(name)") --procedural 1500 --split 96 2 2
third_round = weights-round ROUND=3 SAMPLES=20000 START=runs/ssd_shipped_2/last.ckpt
shipped_shards = $(BIN)/softshadow shards --meshes "$(KITS)" --procedural 2500 --count 120000 \
	--rig src/softshadow/weights/rig.yaml --split 99.8 0.1 0.1 --shard-size 128 --emitters-per-mask 6 --samples 2 \
	--emitters sketch,sketch,sketch,sign,sign,sign,photograph,collage,collage
weights: install
	@test -d "$(SOURCES)" || { echo "make $@ needs SOURCES=DIR: see docs/weights.md" >&2; exit 1; }
	$(shipped_shards) --out data/shipped
	$(shipped_shards) --out data/shipped-2 --seed 1
	$(BIN)/python -m src.fit --config ssd_shipped --data.shards data/shipped --ckpt_path last
	$(BIN)/python -m src.fit --config ssd_shipped --config ssd_shipped_2 --data.shards data/shipped-2 --ckpt_path last
	$(BIN)/python -m src.fit --config sdf_cpu --config sdf_shipped --data.shards data/shipped --ckpt_path last
	make $(third_round) STEPS=300
	make $(third_round) STEPS=505 COOLDOWN=400,880
	$(BIN)/softshadow shards --out data/shapes --count 9000 $(source_meshes) --rig src/softshadow/weights/rig.yaml \
		--emitters sign --emitters-per-mask 1 --samples 1 --shard-size 128
	$(BIN)/python scripts/blend_weights.py runs/ssd_shipped_2/last.ckpt runs/ssd_round_3/last.ckpt \
		runs/ssd_round_3/blend.ckpt --share 0.6
	make weights-round ROUND=4 SAMPLES=24000 STEPS=2000 START=runs/ssd_round_3/blend.ckpt
	$(BIN)/python scripts/blend_weights.py runs/ssd_round_3/blend.ckpt runs/ssd_round_4/last.ckpt \
		src/softshadow/weights/ssd.ckpt --share 0.6
	$(BIN)/python scripts/record_fits.py data/round-3 data/fits --count 1300
	$(BIN)/python -m src.fit --config lifting_shipped --data.shards data/shapes --model.recordings data/fits --ckpt_path last
	$(BIN)/python scripts/export_weights.py lifting runs/lifting_shipped
	$(BIN)/python scripts/export_weights.py sdf runs/sdf_shipped

# One more round of SSD from START, into runs/ssd_round_$(ROUND). It leaves the shipped file alone.
ROUND ?= 5
START ?= shipped
SAMPLES ?= 120000
STEPS ?= 6000
COOLDOWN ?= $(shell expr $(STEPS) \* 2 / 5),$(STEPS)
weights-round: install
	@test -d "$(SOURCES)" || { echo "make $@ needs SOURCES=DIR: see docs/weights.md" >&2; exit 1; }
	$(BIN)/softshadow shards --out data/round-$(ROUND) --seed $(shell expr $(ROUND) - 1) --count $(SAMPLES) --drawn-rigs 0.62 \
		$(source_meshes) --photographs "$(SOURCES)/photographs" --clipart "$(SOURCES)/clipart" \
		--emitters sketch,sketch,sketch,sign,sign,sign,clipart,clipart,photograph,photograph,collage \
		--rig src/softshadow/weights/rig.yaml --shard-size 128 --emitters-per-mask 5 --samples 2
	$(BIN)/python -m src.fit --config ssd_shipped --config ssd_rigs --data.shards data/round-$(ROUND) --ckpt_path last \
		--model.start_from $(START) --seed_everything $(shell expr $(ROUND) - 1) --trainer.default_root_dir runs/ssd_round_$(ROUND) \
		--trainer.max_steps $(STEPS) --model.optimiser.cooldown "[$(COOLDOWN)]"

results: install
	BIN=$(BIN) scripts/results "$(RESULTS)" "$(RELEASE)" "$(SHIPPED)"

test: install
	@scripts/system-libraries --browser
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

test-quick: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

-include docker/image.mk
