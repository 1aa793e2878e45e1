import numpy as np
import pytest

import softshadow
from softshadow.io.meshes import write_mesh


@pytest.fixture
def files(scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    softshadow.save_rig("rig.yaml", scene.rig)
    write_mesh("gate.ply", scene.occluder)
    np.save("emitter.npy", scene.emitter)
    np.save("photo.npy", scene.photo)
    return tmp_path
