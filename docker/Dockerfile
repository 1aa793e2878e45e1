# The factory and training on NVIDIA GPUs, with PyTorch3D. Build it from the checkout's top folder: make image

FROM nvidia/cuda:13.0.2-devel-ubuntu22.04 AS cuda

# bpy needs Python 3.11, which NVIDIA's images lack; so their compiler comes to Python's image.
FROM python:3.11-bookworm AS build
COPY --from=cuda /usr/local/cuda-13.0 /usr/local/cuda
ENV CUDA_HOME=/usr/local/cuda PATH=/opt/venv/bin:/usr/local/cuda/bin:$PATH PIP_NO_CACHE_DIR=1
COPY constraints.txt /pins/all.txt
COPY docker/constraints.txt /pins/torch.txt
RUN grep -vE '^(torch|torchvision)==' /pins/all.txt | cat - /pins/torch.txt > /constraints.txt
RUN python -m venv /opt/venv && pip install -c /constraints.txt torch torchvision numpy setuptools wheel ninja

# 8.0 is the A100. No GPU is visible during a build, so the targets must be named.
ARG TORCH_CUDA_ARCH_LIST="8.0;8.6;8.9;9.0+PTX"
ARG MAX_JOBS=4
# Without this flag CUDA 13 hides template kernels from the linker (facebookresearch/pytorch3d issue 2011).
RUN FORCE_CUDA=1 NVCC_FLAGS=-static-global-template-stub=false pip install -c /constraints.txt --no-build-isolation \
    "pytorch3d @ git+https://github.com/facebookresearch/pytorch3d.git@v0.7.9"

COPY pyproject.toml README.md LICENSE /source/
COPY src/softshadow /source/src/softshadow
COPY render /source/render
COPY lightning_configs /source/lightning_configs
RUN pip install -c /constraints.txt "/source[factory,cluster,train]"

# torch's wheels bring the CUDA libraries, and the NVIDIA container runtime brings the driver.
FROM python:3.11-slim-bookworm
ENV PATH=/opt/venv/bin:$PATH NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility,graphics
COPY scripts/system-libraries /usr/local/bin/
# webdataset fetches URLs with curl, and torch.compile needs a compiler.
RUN system-libraries && apt-get install -y --no-install-recommends curl g++ && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/venv /opt/venv

# The home folder is open to all, so that `docker run --user` can be whoever owns the mounted folders.
RUN useradd --create-home --uid 1000 softshadow && install -d -m 1777 /home/softshadow /workspace
ENV HOME=/home/softshadow USER=softshadow
USER 1000
WORKDIR /workspace
# Otherwise a PyTorch3D that fails to import would be replaced by its twin, unnoticed.
RUN python -c "from softshadow.metrics import chamfer_backend; assert chamfer_backend() == 'pytorch3d'"
ENTRYPOINT ["softshadow"]
CMD ["--help"]
