import subprocess
import sys

import pytest
import torch

from softshadow.errors import InputError
from softshadow.io.checkpoints import write_checkpoint
from softshadow.models.loading import load_sdf, load_ssd


@pytest.fixture
def contents(make_ssd, small_rig):
    """The least that a checkpoint of format 1 holds."""
    network = make_ssd()
    settings = network.settings.model_dump(exclude_defaults=True)
    return {
        "softshadow": {"version": 1, "kind": "ssd", "rig": small_rig.to_dict(), "network": settings, "steps": 7},
        "state_dict": {f"average.{name}": weight.half() for name, weight in network.state_dict().items()},
    }


@pytest.mark.slow
def test_a_checkpoint_loads_without_the_training_libraries(contents, small_rig, tmp_path):
    write_checkpoint(tmp_path / "ssd.ckpt", contents)
    state = torch.get_rng_state()
    network = load_ssd(tmp_path / "ssd.ckpt")
    assert torch.equal(state, torch.get_rng_state())
    assert (network.rig, network.trained_steps, network.training) == (small_rig, 7, False)
    assert torch.equal(network.unet.stem.weight, contents["state_dict"]["average.unet.stem.weight"].float())
    script = (
        "import sys; sys.modules.update(lightning=None, wandb=None, webdataset=None); import softshadow.metrics\n"
        "from softshadow.models.loading import load_ssd; print(load_ssd(sys.argv[1]).trained_steps)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "ssd.ckpt"], text=True) == "7\n"


class Foreign:
    def __reduce__(self):
        return print, ("code from a checkpoint ran",)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda contents: contents.pop("softshadow"), "is not a softshadow checkpoint"),
        (lambda contents: contents.update(extra=Foreign()), "only tensors and plain values"),
        (lambda contents: contents["softshadow"].update(version=2), "format version 2.*upgrade"),
        (lambda contents: contents["softshadow"].pop("rig"), r"header is damaged \(rig"),
        (lambda contents: contents["softshadow"]["network"].update(wings=2), "wings.*a newer one may"),
        (lambda contents: contents["softshadow"]["network"].update(latent=32), "do not fit"),
        (lambda contents: contents.pop("state_dict"), "holds no weights"),
        (lambda contents: contents["state_dict"]["average.unet.stem.bias"].fill_(torch.nan), "not finite"),
    ],
)
def test_wrong_contents_are_refused_by_name(contents, change, cause, tmp_path, capsys):
    change(contents)
    write_checkpoint(tmp_path / "odd.ckpt", contents)
    with pytest.raises(InputError, match=f"odd.ckpt: .*{cause}"):
        load_ssd(tmp_path / "odd.ckpt")
    assert not capsys.readouterr().out


def test_a_damaged_file_or_the_other_kind_is_refused_by_name(contents, tmp_path):
    path = tmp_path / "ssd.ckpt"
    write_checkpoint(path, contents)
    with pytest.raises(InputError, match=r"ssd\.ckpt: is an SSD checkpoint, but an SDF one is needed"):
        load_sdf(path)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(contents["state_dict"]["average.unet.stem.weight"].numpy().tobytes())] ^= 1
    for content, cause in [(b"", "cut short"), (whole[:-100], "cut short"), (flipped, "checksum")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"ssd.ckpt: .*{cause}"):
            load_ssd(path)
    with pytest.raises(InputError, match="Is a directory"):
        load_ssd(tmp_path)
