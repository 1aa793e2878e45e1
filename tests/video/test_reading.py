import av
import numpy as np
import pytest

from softshadow import InputError
from softshadow.io.colour import linear_to_srgb
from softshadow.io.exposures import PhotoReader
from softshadow.io.footage import Footage
from softshadow.io.photos import write_png


def error(light, truth):
    return np.linalg.norm(light - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("untagged.mp4", {}),
        ("hd.MOV", {"colorspace": 1}),
        ("full.mkv", {"color_range": 2, "layout": "yuv444p"}),
        ("deep.mp4", {"layout": "yuv420p10le"}),
        ("lossless.avi", {"codec": "ffv1", "layout": "bgr0"}),
        ("stream.ts", {}),
    ],
)
def test_a_frame_gives_the_light_that_was_filmed(name, saved, scene, clip, record, tmp_path):
    footage = Footage(record(tmp_path / name, clip.photos[:4], **saved))
    photos = list(map(PhotoReader(scene.rig), footage))
    assert (len(photos), footage.rate, footage.shortfall) == (4, 10, "")
    assert error(np.stack([photo.light for photo in photos]), clip.photos[:4]) < 0.015


def test_a_tagged_tone_curve_is_obeyed_unless_overruled(scene, clip, record, tmp_path):
    path = record(tmp_path / "linear.mp4", clip.photos[:1], color_trc=8)
    assert error(PhotoReader(scene.rig, frame=0)(path).light, linear_to_srgb(clip.photos[0])) < 0.015
    assert error(PhotoReader(scene.rig, frame=0, encoding="srgb")(path).light, clip.photos[0]) < 0.015


@pytest.mark.parametrize("turns", [1, 2, -1])
def test_a_phone_held_any_way_with_corners_and_a_still_dark_frame(turns, scene, clip, record, tmp_path):
    dark = np.linspace(0.02, 0.08, 80)[:, None, None] * np.ones((80, 60, 3))
    upright = np.pad(clip.photos[:2], ((0, 0), (20, 12), (4, 8), (0, 0))) + dark
    path = record(tmp_path / "phone.mov", np.rot90(upright, -turns, (1, 2)), rotation=90 * turns)
    write_png(tmp_path / "dark.png", dark.repeat(4, axis=0).repeat(4, axis=1))
    corners = 4 * np.array([(4, 20), (52, 20), (52, 68), (4, 68)])
    photo = PhotoReader(scene.rig, corners=corners, dark=tmp_path / "dark.png", frame=1)(path)
    assert error(photo.light, clip.photos[1]) < 0.015


def test_a_video_is_one_photo_by_its_mean_or_by_one_frame(scene, clip, record, tmp_path):
    path = record(tmp_path / "wall.mp4", clip.photos)
    assert error(PhotoReader(scene.rig, average=True)(path).light, clip.photos.mean(axis=0)) < 0.015
    with pytest.raises(InputError, match="ends before --frame 20"):
        PhotoReader(scene.rig, frame=20)(path)
    with pytest.raises(InputError, match="--frame, or take their mean"):
        PhotoReader(scene.rig)(path)


@pytest.mark.parametrize(
    ("name", "saved"),
    [("a.mkv", {}), ("a.mp4", {"options": {"movflags": "faststart"}}), ("a.avi", {"codec": "ffv1", "layout": "bgr0"})],
)
def test_any_cut_gives_whole_frames_and_says_so_or_is_refused(name, saved, scene, clip, record, tmp_path):
    path, read, counts = record(tmp_path / name, clip.photos, zoom=2, **saved), PhotoReader(scene.rig), set()
    whole, content = np.stack([read(frame).light for frame in Footage(path)]), path.read_bytes()
    for size in [0, 10, *np.random.default_rng(0).integers(0.8 * len(content), size=10)]:
        path.write_bytes(content[:size])
        try:
            footage = Footage(path)
            lights = [read(frame).light for frame in footage]
        except InputError as refusal:
            assert name in str(refusal)
        else:
            assert "is cut off" in footage.shortfall and f"{len(lights)} frame" in footage.shortfall
            assert all((light == whole).all(axis=(1, 2, 3)).any() for light in lights)
            counts.add(len(lights))
    assert len(counts) > 3


def test_what_has_no_frames_is_refused_by_its_true_cause(clip, record, tmp_path):
    content = record(tmp_path / "cut.mp4", clip.photos).read_bytes()
    (tmp_path / "cut.mp4").write_bytes(content[: len(content) // 2])
    (tmp_path / "text.mkv").write_text("not a video")
    (tmp_path / "empty").mkdir()
    with av.open(str(tmp_path / "sound.mkv"), "w") as container:
        stream, sound = container.add_stream("pcm_s16le", 8000), av.AudioFrame("s16", "stereo", 800)
        sound.sample_rate = 8000
        container.mux(stream.encode(sound))
    causes = {"cut.mp4": "before its index", "text.mkv": "not a video", "empty": "no pictures"}
    for name, cause in (causes | {"absent.mov": "no such file", "sound.mkv": "has no pictures"}).items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            Footage(tmp_path / name)


def test_a_folder_gives_its_frames_in_counting_order_and_nothing_else(tmp_path):
    for name in "f10.png", "f2.PNG", "F3.png", "._f2.png", "notes.txt", "cover.jpg", "dark.png":
        (tmp_path / name).touch()
    assert [path.name for path in Footage(tmp_path, [tmp_path / "dark.png"])] == ["f2.PNG", "F3.png", "f10.png"]
