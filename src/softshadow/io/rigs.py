"""Writing a rig as a file that a person can read and edit. `softshadow.rig.load_rig` reads it."""

import json
from pathlib import Path

from softshadow.rig import Rig
from softshadow.runtime.atomic import write_text

_TEMPLATE = """\
# A softshadow rig, in metres. The emitter is the plane y = 0 and the wall is y = distance.
# z is up, and x grows to the right for a camera that faces the wall.
version: {version}
distance: {distance}

emitter:  # the hidden plane of light, such as a monitor
  x: {emitter[x]}  # outer edges
  z: {emitter[z]}
  pixels: {emitter[pixels]}  # rows, columns of the picture to recover
  falloff: {emitter[falloff]}  # lambertian; or quartic, for data made with the paper's code
  view_exponents:  # a monitor dims as the cosine of the viewing angle, to these powers
    horizontal: {emitter[view_exponents][horizontal]}
    vertical: {emitter[view_exponents][vertical]}

wall:
  x: {wall[x]}  # outer edges of what the photo covers
  z: {wall[z]}
  pixels: {wall[pixels]}  # rows, columns
  vignetting: {wall[vignetting]}  # the share of light lost at the photo's corners
  colour_mix:  # each row: how much of the emitter's red, green and blue one channel of the photo records
    - {wall[colour_mix][0]}
    - {wall[colour_mix][1]}
    - {wall[colour_mix][2]}

occluder_region:  # a box that holds the whole occluder
  x: {occluder_region[x]}
  y: {occluder_region[y]}
  z: {occluder_region[z]}
"""


def save_rig(path: str | Path, rig: Rig) -> None:
    """Write commented YAML, or JSON if the name ends so."""
    write_text(path, rig_text(rig, Path(path).suffix))


def rig_text(rig: Rig, suffix: str) -> str:
    content = rig.to_dict()
    return json.dumps(content, indent=2) + "\n" if suffix.lower() == ".json" else _TEMPLATE.format(**content)
