"""Fitting a config to the machine."""

import warnings

import torch
from lightning.pytorch.utilities import rank_zero_warn

from softshadow.errors import InputError
from softshadow.resources import packaged


def choose_accelerator(asked: str, devices: object, kind: str, needs_float64: bool) -> str:
    """The accelerator to train on. Stop, naming the way on, if the config asks for GPUs that cannot be used."""
    present = torch.cuda.device_count()
    if asked == "mps" or (asked in ("auto", "gpu") and not present and torch.backends.mps.is_available()):
        if needs_float64 and asked != "auto":
            raise InputError("Apple's GPUs lack float64, which the scores need: add --trainer.accelerator cpu")
        return "cpu" if needs_float64 else "mps"
    if asked not in ("auto", "gpu", "cuda") or (asked == "auto" and not present):
        return asked
    if not present:
        config = f"lightning_configs/{kind}_cpu.yaml"
        is_packaged = (packaged("lightning_configs") / f"{kind}_cpu.yaml").is_file()
        way_on = f"use --config {config}" if is_packaged else "add --trainer.accelerator cpu"
        raise InputError(f"this config trains on GPUs, and this machine has none: {way_on}")
    if fault := _cuda_fault(present):
        if asked != "auto":
            raise InputError(fault)
        rank_zero_warn(f"{fault}. Training on the CPU")
        return "cpu"
    if str(devices).isdigit() and int(str(devices)) > present:
        raise InputError(
            f"this config asks for {devices} GPUs, and there are {present}: add --trainer.devices {present}"
        )
    return "cuda"


def _cuda_fault(present: int) -> str | None:
    """Why torch cannot use the GPUs that it counts: the count comes from NVML, which any driver answers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return None
    said = f" ({str(caught[0].message).split('. ')[0]})" if caught else ""
    return (
        f"this machine has {present} GPUs, but torch, built for CUDA {torch.version.cuda}, cannot use them{said}: "
        "update the NVIDIA driver, or install a torch built for the CUDA version that nvidia-smi shows"
    )


def cpu_has_bfloat16() -> bool:
    """Whether the CPU multiplies in bfloat16 itself. Emulated, it can be hundreds of times slower than float32."""
    # oneDNN's own answer is also yes for any AVX-512, where it emulates.
    return torch.cpu._is_avx512_bf16_supported() and torch.ops.mkldnn._is_mkldnn_bf16_supported()


def choose_precision(accelerator: str, asked: str | int | None) -> str | int:
    """The precision asked for, or else the mixed one that the device has, or else float32."""
    if asked is not None and str(asked) not in ("32", "32-true", "16", "16-mixed", "bf16", "bf16-mixed"):
        raise InputError(f"trainer.precision is {asked}, but must be 32-true, bf16-mixed or 16-mixed")
    if accelerator != "cpu" and torch.cuda.is_available():
        return asked or ("bf16-mixed" if torch.cuda.is_bf16_supported(including_emulation=False) else "16-mixed")
    if accelerator != "cpu" and torch.backends.mps.is_available():
        return asked or "32-true"
    if cpu_has_bfloat16():
        return asked or "bf16-mixed"
    if "16" in str(asked):
        rank_zero_warn(f"this CPU has no bfloat16, so the precision is 32-true, not {asked}")
        return "32-true"
    return asked or "32-true"
