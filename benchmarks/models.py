"""The full-size networks: parameters, FLOPs and memory a sample, real steps on the CPU, and a projection to A100s.

python benchmarks/models.py SHARDS
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import jsonargparse
import torch
import yaml
from common import cpu_seconds
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from softshadow.resources import packaged
from softshadow.training.batches import Batch
from softshadow.training.hardware import cpu_has_bfloat16
from softshadow.training.module import TrainingModule
from softshadow.training.samples import Samples, ShardSet

A100_FLOPS = 312e12  # dense bfloat16, by NVIDIA's data sheet
ASSUMED_USE = (0.3, 0.1)
BATCH = 2
# In float32: the weights, their gradients and DDP's copy of those, Adam's two moments, and the average.
BYTES_A_PARAMETER = 6 * 4


def loss_of(module: TrainingModule, batch: Batch, bfloat16: bool) -> torch.Tensor:
    with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
        return module.losses(module.network, module.degrade(batch))[0].mean()


def kept_bytes(module: TrainingModule, batch: Batch, bfloat16: bool) -> int:
    """What the forward pass keeps for the backward one."""
    storages = {}

    def keep(tensor: torch.Tensor) -> torch.Tensor:
        storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return tensor.detach()

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        loss_of(module, batch, bfloat16)
    return sum(storage.nbytes() for storage in storages.values())


def measure(name: str, shards: ShardSet, samples: Samples) -> None:
    config = yaml.safe_load((packaged("lightning_configs") / f"{name}.yaml").read_text())
    parser = jsonargparse.ArgumentParser()
    parser.add_subclass_arguments(TrainingModule, "model")
    module = parser.instantiate(parser.parse_object({"model": config["model"]})).model
    module.build(shards.manifest.rig)
    one, batch = (samples.read(range(count), module.arrays) for count in (1, BATCH))
    bfloat16 = cpu_has_bfloat16()
    precision = torch.bfloat16 if bfloat16 else torch.float32

    parts = {
        part: sum(weight.numel() for weight in layer.parameters()) for part, layer in module.network.named_children()
    }
    parameters = sum(parts.values())
    # The counter does not see inside the CPU's fused attention.
    with sdpa_kernel(SDPBackend.MATH), FlopCounterMode(display=False) as counter:
        loss_of(module, one, bfloat16).backward()
    flops = counter.get_total_flops()
    memory = (kept_bytes(module, batch, bfloat16) - kept_bytes(module, one, bfloat16)) / (BATCH - 1)

    optimiser = torch.optim.AdamW(module.network.parameters(), module.optimiser.learning_rate, fused=True)
    losses = []

    def step() -> None:
        torch.manual_seed(0)  # the same noise each time, so that the loss shows the steps' effect
        optimiser.zero_grad()
        loss = loss_of(module, batch, bfloat16)
        loss.backward()
        optimiser.step()
        losses.append(f"{loss.item():.4f}")

    seconds = cpu_seconds(step, 4)
    matrix = torch.randn(1024, 1024, dtype=precision)
    peak = 2 * 1024**3 / cpu_seconds(lambda: matrix @ matrix, 5)

    size, devices, steps = config["data"]["batch_size"], config["trainer"]["devices"], config["trainer"]["max_steps"]
    days = [flops * size * steps / (devices * A100_FLOPS * use) / 86_400 for use in ASSUMED_USE]
    print(f"{name}, {precision}")
    print(f"  {parameters / 1e6:.1f} M parameters:", ", ".join(f"{k} {n / 1e6:.1f}" for k, n in parts.items() if n))
    print(f"  a sample, forward and backward: {flops / 1e9:.1f} GFLOP, {memory / 1e6:.0f} MB of activations")
    print(f"  steps on one batch of {BATCH}: losses {', '.join(losses)}; {seconds:.2f} s of one core each,")
    print(
        f"    {flops * BATCH / seconds / peak:.0%} of that core's rate on a matrix product ({peak / 1e9:.0f} GFLOP/s)"
    )
    print(
        f"  PROJECTED, {devices} A100s at {ASSUMED_USE[0]:.0%} to {ASSUMED_USE[1]:.0%} of their peak: "
        f"{days[0]:.1f} to {days[1]:.1f} days; at most {ASSUMED_USE[0] * A100_FLOPS / flops:.0f} samples/s and "
        f"{(memory * size / devices + BYTES_A_PARAMETER * parameters) / 1e9:.1f} GB on each"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shards", help="a folder that `softshadow shards` wrote")
    torch.set_num_threads(1)
    with TemporaryDirectory() as cache:
        shards = ShardSet(parser.parse_args().shards, Path(cache))
        samples = shards.open("val")
        for name in ("ssd_paper", "sdf_paper"):
            measure(name, shards, samples)


if __name__ == "__main__":
    main()
