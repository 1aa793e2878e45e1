"""Put the runs of `make weights` into the package."""

import argparse
from pathlib import Path

from softshadow.io.checkpoints import export_weights, shipped

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("runs", type=Path, help="the folder that holds ssd_shipped_2/ and sdf_shipped/")
runs = parser.parse_args().runs
for kind, run in ("ssd", "ssd_shipped_2"), ("sdf", "sdf_shipped"):
    export_weights(runs / run / "last.ckpt", shipped(kind), kind)
    print(f"{shipped(kind)}: {shipped(kind).stat().st_size / 1e6:.1f} MB")
