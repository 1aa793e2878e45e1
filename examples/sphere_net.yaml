# Trains sphere_net.py. The class is imported from the current folder, so run it from the top of the checkout.
model:
  class_path: examples.sphere_net.SphereNet
  init_args:
    width: 32
data:
  batch_size: 32 # over all devices
  arrays: [photo, emitter, points]
checkpoint_every: 200
trainer:
  default_root_dir: runs/sphere_net
  max_epochs: 20
  check_val_every_n_epoch: 1
  log_every_n_steps: 20
