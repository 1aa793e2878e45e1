# A softshadow rig, in metres. The emitter is the plane y = 0 and the wall is y = distance.
# z is up, and x grows to the right for a camera that faces the wall.
version: 1
distance: 1.076

emitter:  # the hidden plane of light, such as a monitor
  x: [0.0, 0.408]  # outer edges
  z: [0.03, 0.3385]
  pixels: [4, 4]  # rows, columns of the picture to recover
  falloff: lambertian  # lambertian; or quartic, for data made with the paper's code
  view_exponents:  # a monitor dims as the cosine of the viewing angle, to these powers
    horizontal: 0.0
    vertical: 0.0

wall:
  x: [0.218, 1.118]  # outer edges of what the photo covers
  z: [0.05, 0.95]
  pixels: [24, 24]  # rows, columns
  vignetting: 0.0  # the share of light lost at the photo's corners
  colour_mix:  # each row: how much of the emitter's red, green and blue one channel of the photo records
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]

occluder_region:  # a box that holds the whole occluder
  x: [0.16, 0.54]
  y: [0.275, 0.54]
  z: [0.09, 0.445]
