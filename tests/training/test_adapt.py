import pytest
import torch

import softshadow
from softshadow.cli.main import main
from softshadow.inverse.pipeline import Reconstructor
from softshadow.models.loading import load_ssd
from softshadow.training.adapt import placing_for


def test_one_command_adapts_the_shipped_weights_and_a_second_finds_it_done(small_rig, tmp_path, capsys):
    rig = small_rig.replace(distance=1.3, wall={"vignetting": 0.3})
    softshadow.save_rig(tmp_path / "rig.yaml", rig)
    words = ["adapt", f"--rig={tmp_path / 'rig.yaml'}", f"--out={tmp_path}", "--procedural=1", "--count=6", "--steps=1"]
    with pytest.warns(UserWarning, match="val split is empty"):
        main(words)
    assert f"--checkpoint {tmp_path / 'ssd.ckpt'}" in capsys.readouterr().out
    assert Reconstructor(rig).networks is None
    assert Reconstructor(rig, checkpoint=tmp_path / "ssd.ckpt", method="ssd").networks

    before, after = (
        torch.nn.utils.parameters_to_vector(load_ssd(path).parameters()) for path in (None, tmp_path / "ssd.ckpt")
    )
    assert 0 < (after - before).norm() < 0.01 * before.norm()
    written = (tmp_path / "run/last.ckpt").stat().st_mtime_ns
    main(words)
    assert (tmp_path / "run/last.ckpt").stat().st_mtime_ns == written


def test_shadows_may_leave_a_wall_that_is_too_small_for_them(small_rig):
    assert placing_for(small_rig, 0.2) == "shadow"
    assert placing_for(small_rig.replace(wall={"x": (0.5, 0.8)}), 0.2) == "region"
