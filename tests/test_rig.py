import contextlib
import json

import numpy as np
import pytest

from softshadow.errors import InputError
from softshadow.rig import DEFAULT_RIG, Rig, load_rig

TEXT = """\
distance: 1.076  # mètres
emitter:
  x: [0.0, 0.408]
  z: [0.03, 0.3385]
  pixels: [32, 32]
wall:
  x: [0.218, 1.118]
  z: [0.05, 0.95]
  pixels: [128, 128]
occluder_region:
  x: [0.16, 0.54]
  y: [0.275, 0.54]
  z: [0.09, 0.445]
"""


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("0.05", "5e-2").encode(),
        TEXT.replace("[0.218, 1.118]", "[1.118, 0.218]").encode(),
        TEXT.replace("[32, 32]", "[032, 32]\n  falloff: Lambertian").encode(),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        json.dumps(DEFAULT_RIG.to_dict(), indent="\t").encode(),
    ],
)
def test_the_default_rig_as_people_save_it(content, tmp_path):
    (tmp_path / "rig.yaml").write_bytes(content)
    assert load_rig(tmp_path / "rig.yaml") == DEFAULT_RIG


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("distance: 1.076", "", "distance: is missing"),
        ("distance", "distnace", r"distnace: unknown key \(did you mean distance"),
        ("  pixels: [128, 128]", "  pixels: [128, 128]\n  vigneting: 0.1", "wall.vigneting: unknown key"),
        ("  pixels: [128, 128]", "  pixels: [128, 128]\n  vignetting: 1.5", "wall.vignetting: must be less than 1"),
        ("  pixels: [32, 32]", "  pixels: [32, 32]\n  falloff: cubic", "emitter.falloff: must be 'lambertian' or"),
        ("1.076", "-1", "distance: must be greater than 0"),
        ("1.076", ".nan", "distance: must be a finite number"),
        ("1.076", "yes", "distance: must be a number"),
        ("1.076", "1076", "distance: .*millimetres"),
        ("1.076", "1,076", "distance: .*decimal comma"),
        ("0.408", "0,408", "emitter.x: .*decimal comma"),
        ("[32, 32]", "[32, 32]\n  view_exponents: {vertical: 2,5}", "view_exponents: .*decimal comma"),
        ("0.408", "40.8", "emitter.x: .*centimetres"),
        ("1.076", "1076 mm", "distance: .*has a unit"),
        ("1.076", "1:07", "distance: must be a valid number"),
        ("distance: ", "distance:", "line 1: the colon needs a space"),
        ("wall:", "// measured\nwall:", "line 6: a comment starts with #"),
        ("  z: [0.05", "   z: [0.05", "line 8: is wrongly indented"),
        ("1.076", "!!bool 1", "not a YAML or JSON"),
        ("[0.0, 0.408]", "[0.4, 0.4]", "emitter.x: the two edges must differ"),
        ("[32, 32]", "32", "emitter.pixels: must be two numbers"),
        ("[32, 32]", "[32, 2.5]", "emitter.pixels: must be a valid integer"),
        ("[128, 128]", "[128, 100000]", "wall.pixels: must be less than or equal to 2048"),
        ("[0.275, 0.54]", "[0.275, 1.2]", "occluder_region.y: must lie between"),
        ("  x: [0.218", "\tx: [0.218", "line 7: has a tab"),
        ("wall:", "distance: 2\nwall:", "line 6: distance is given twice"),
        ("wall:", "version: 2\nwall:", "version: .*version 1 only"),
        (TEXT, "", "must have the keys"),
        (TEXT, "\0\1\2", "not a YAML or JSON"),
        pytest.param(TEXT, "#" * 100_000, "limit", id="too long"),
    ],
)
def test_an_error_names_the_file_and_the_field(old, new, message, tmp_path):
    (tmp_path / "my rig.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=f"my rig.yaml: .*{message}"):
        load_rig(tmp_path / "my rig.yaml")


@pytest.mark.parametrize("text", [TEXT, json.dumps(DEFAULT_RIG.to_dict())], ids=["YAML", "JSON"])
def test_random_slips_give_a_sound_rig_or_a_reason(text, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(150):
        letters = list(text)
        for place in rng.integers(len(letters), size=2):
            letters[place] = rng.choice([*"09.,:-e[]{}&*!|#'\"\t\n é", ""])
        (tmp_path / "rig.yaml").write_text("".join(letters), encoding="utf-8")
        with contextlib.suppress(InputError):
            rig = load_rig(tmp_path / "rig.yaml")
            assert Rig.from_dict(rig.to_dict()) == rig
            assert 0 < rig.occluder_region.y[0] < rig.occluder_region.y[1] < rig.distance


def test_aliases_that_multiply_are_never_spelt_out(tmp_path):
    levels = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))
    (tmp_path / "rig.yaml").write_text("a0: &a0 [1]\n" + levels + TEXT.replace("1.076", "*a30"))
    with pytest.raises(InputError, match="a0: unknown key"):
        load_rig(tmp_path / "rig.yaml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: No such file"):
        load_rig(tmp_path / "absent.yaml")


def test_a_changed_copy_is_checked_and_its_differences_are_named():
    changed = DEFAULT_RIG.replace(wall={"vignetting": 0.2})
    assert changed.differences(DEFAULT_RIG) == ["wall.vignetting: 0.2 against 0.0"]
    assert Rig.from_dict(changed.to_dict()) == changed
    with pytest.raises(InputError, match="colour_mix must be an invertible"):
        DEFAULT_RIG.replace(wall={"colour_mix": np.ones((3, 3)).tolist()})


def test_images_run_as_a_person_facing_them_sees_them():
    (wall_x, wall_z), (source_x, source_z) = DEFAULT_RIG.wall_points(), DEFAULT_RIG.source_points(2)
    np.testing.assert_allclose([wall_x[0], wall_z[0]], [0.218 + 0.9 / 256, 0.95 - 0.9 / 256])
    np.testing.assert_allclose([source_x[0], source_z[0]], [0.408 * 127 / 128, 0.3385 - 0.3085 / 128])
