"""The Chamfer twin on 15,000 points against 15,000: its memory and time beside all pairs, and PyTorch3D if it imports.

python benchmarks/chamfer.py

The whole process should stay under 1 GB, and the twin agree with the others to 1e-5.
"""

import resource
import sys

import torch
from common import cpu_seconds

from softshadow.metrics import chamfer_backend, chamfer_distance
from softshadow.metrics.chamfer import twin_chamfer


def all_pairs(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
    distances = torch.cdist(first, second)
    return distances.amin(0).square().mean() + distances.amin(1).square().mean()


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    first, second = torch.rand(2, 15_000, 3, dtype=torch.float64)
    before = peak_megabytes()
    twin_seconds = cpu_seconds(lambda: twin_chamfer(first, second), 3)
    peak = peak_megabytes()
    print(
        f"twin: {twin_seconds * 1000:.0f} ms; the process peaks at {peak:.0f} MB, {peak - before:.0f} above its imports"
    )

    others = {"all pairs": all_pairs} | ({"PyTorch3D": chamfer_distance} if chamfer_backend() == "pytorch3d" else {})
    worst = 0.0
    for name, other in others.items():
        seconds = cpu_seconds(lambda other=other: other(first, second))
        pairs = [(first, second), (first[:2048], second[:2048]), (first, second[:2048] * 0.5)]
        errors = [abs(float(twin_chamfer(*pair) / other(*pair)) - 1) for pair in pairs]
        print(f"{name}: {seconds / twin_seconds:.0f} times as long; relative difference at most {max(errors):.1e}")
        if other is all_pairs:
            print(f"  the process peaks at {peak_megabytes():.0f} MB")
        worst = max(worst, *errors)
    sys.exit("the twin missed a target" if peak > 1000 or worst > 1e-5 else 0)


if __name__ == "__main__":
    main()
