"""Put the runs of `make weights` into the package."""

import argparse
from pathlib import Path

from softshadow.io.checkpoints import export_weights, shipped

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("runs", type=Path, help="the folder that holds ssd_shipped/ and sdf_shipped/")
runs = parser.parse_args().runs
for kind in "ssd", "sdf":
    export_weights(runs / f"{kind}_shipped/last.ckpt", shipped(kind), kind)
    print(f"{shipped(kind)}: {shipped(kind).stat().st_size / 1e6:.1f} MB")
