"""The networks, as plain `nn.Module`s, with the noise schedule and the samplers."""
