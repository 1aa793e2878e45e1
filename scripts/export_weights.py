"""Put a run's weights into the package."""

import argparse
from pathlib import Path

from softshadow.io.checkpoints import export_weights, shipped

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("kind", help="which network it trained, such as ssd or sdf")
parser.add_argument("run", type=Path, help="the folder that holds last.ckpt")
arguments = parser.parse_args()
export_weights(arguments.run / "last.ckpt", shipped(arguments.kind), arguments.kind)
print(f"{shipped(arguments.kind)}: {shipped(arguments.kind).stat().st_size / 1e6:.1f} MB")
