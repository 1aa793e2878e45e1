"""Fitting a config to the machine."""

import torch
from lightning.pytorch.utilities import rank_zero_warn

from softshadow.errors import InputError


def check_gpus(accelerator: str, devices: object, kind: str) -> None:
    """Stop, naming the way on, if the config asks for GPUs that are not here."""
    if accelerator not in ("gpu", "cuda"):
        return
    present = torch.cuda.device_count()
    if not present:
        raise InputError(
            f"this config trains on GPUs, and this machine has none: use --config lightning_configs/{kind}_cpu.yaml"
        )
    if str(devices).isdigit() and int(str(devices)) > present:
        raise InputError(
            f"this config asks for {devices} GPUs, and there are {present}: add --trainer.devices {present}"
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
