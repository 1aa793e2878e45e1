"""Average a round of SSD with the weights that it began from (Wortsman et al. 2022).

A short round forgets a little of the default rig. The average keeps that, and most of what the round gained.
"""

import argparse
from pathlib import Path

from softshadow.io.checkpoints import export_weights, read_checkpoint, write_checkpoint
from softshadow.models.loading import load_ssd

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("start", type=Path, help="the checkpoint that the round began from")
parser.add_argument("end", type=Path, help="the round's checkpoint")
parser.add_argument("out", type=Path, help="the file to write")
parser.add_argument("--share", type=float, required=True, help="of the round's weights, from 0 to 1")
arguments = parser.parse_args()
start, end = (load_ssd(path).with_rig_input().state_dict() for path in (arguments.start, arguments.end))
export_weights(arguments.end, arguments.out, "ssd")
contents = read_checkpoint(arguments.out, "ssd")[1]
contents["state_dict"] = {f"average.{name}": start[name].lerp(end[name], arguments.share).half() for name in end}
write_checkpoint(arguments.out, contents)
