import shlex

import numpy as np
import pytest
from PIL import Image

from softshadow import InputError, load_rig, make_patterns, save_patterns
from softshadow.cli.main import main
from softshadow.io.photos import read_emitter
from softshadow.patterns import FAMILIES


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("pixels", [(32, 32), (9, 20), (3, 5)])
def test_every_channel_is_lit_and_tells_something_new(family, pixels):
    patterns = make_patterns(load_rig().replace(emitter={"pixels": pixels}), family)
    assert patterns.shape == (4, *pixels, 3) and set(np.unique(patterns)) == {0, 1}
    channels = np.moveaxis(patterns, -1, 1).reshape(12, -1)
    assert channels.any(axis=1).all()
    assert min(pixels) < 8 or np.linalg.matrix_rank(channels) == 12


def test_the_files_fill_the_screen_and_read_back_as_the_patterns(tmp_path, capsys):
    save_patterns(tmp_path, count=6, screen=(64, 64))
    main(["patterns", "--out", str(tmp_path), "--screen", "320", "160", "--family", "blocks"])
    words = shlex.split(capsys.readouterr().out.partition("then: ")[2])
    files = [words[index + 1] for index, word in enumerate(words) if word == "--emitter"]
    assert len(list(tmp_path.glob("pattern-*"))) == 4 and Image.open(files[0]).size == (320, 160)
    read = [read_emitter(file, load_rig()) for file in files]
    np.testing.assert_allclose(read, make_patterns(family="blocks"), atol=1e-5)


@pytest.mark.parametrize("options", [{"family": "stripes"}, {"count": 0}, {"screen": (8, 8)}, {"seed": -1}])
def test_bad_options_are_named(options, tmp_path):
    with pytest.raises(InputError, match=next(iter(options))):
        save_patterns(tmp_path, **options)
