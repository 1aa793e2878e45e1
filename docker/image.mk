# The GPU image. The current folder is mounted as its working folder, and DATA, if given, read-only at /data.
IMAGE ?= softshadow
GPUS ?= all
CONFIG ?= ssd_paper
DATA ?=
ARGS ?=

# Loader workers and NCCL need the host's shared memory; `docker stop` must leave time to write a checkpoint.
DOCKER_RUN = docker run --rm --init --ipc=host --stop-timeout 120 $(if $(GPUS),--gpus '$(GPUS)') \
	--user "$$(id -u):$$(id -g)" --env WANDB_API_KEY --volume "$$PWD:/workspace" \
	$(if $(DATA),--volume "$$(realpath "$(DATA)"):/data:ro") "$(IMAGE)"

.PHONY: image image-run image-shards image-fit

image:
	docker build --file docker/Dockerfile --tag "$(IMAGE)" .

image-run:
	$(DOCKER_RUN) $(ARGS)

image-shards:
	$(DOCKER_RUN) shards --out "$(OUT)" --count "$(COUNT)" $(if $(DATA),--meshes /data) $(ARGS)

image-fit:
	$(DOCKER_RUN) fit --config "$(CONFIG)" --data.shards "$(if $(DATA),/data,$(OUT))" $(ARGS)
