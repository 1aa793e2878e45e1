import json
from pathlib import Path

import av
import numpy as np
import pytest
import torch

import softshadow
from softshadow.cli.main import main
from softshadow.inverse.film import telling_frames
from softshadow.inverse.methods.known import Known
from softshadow.io.exposures import PhotoReader
from softshadow.io.meshes import write_mesh
from softshadow.metrics import emitter_psnr
from softshadow.physics.sensor import add_noise

KNOWN = "--rig rig.yaml --occluder gate.ply --out out"


@pytest.fixture(autouse=True)
def here(scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    softshadow.save_rig("rig.yaml", scene.rig)
    write_mesh("gate.ply", scene.occluder)


def noisy(photos):
    return add_noise(torch.tensor(photos), 50, torch.Generator().manual_seed(0)).numpy()


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["tv", "tikhonov"])
def test_each_frame_is_nearly_as_good_as_a_still_and_keeps_its_brightness(prior, scene, clip):
    photos, known = noisy(clip.photos), {"rig": scene.rig, "occluder": scene.occluder, "prior": prior}
    film = np.stack([frame.emitter for frame in softshadow.reconstruct_video(photos, **known)])
    stills = np.stack([softshadow.reconstruct(photo, **known).emitter for photo in photos[::6]])
    assert emitter_psnr(film[::6], clip.emitters[::6]).mean() > emitter_psnr(stills, clip.emitters[::6]).mean() - 1
    np.testing.assert_allclose(film.mean(axis=(1, 2, 3)), clip.exposure * clip.emitters.mean(axis=(1, 2, 3)), rtol=0.05)


@pytest.mark.parametrize("frames", [slice(None), slice(3, 4)], ids=["always", "once"])
def test_clipped_pixels_are_left_out(frames, scene, clip):
    photos, known = noisy(clip.photos[:8]), {"rig": scene.rig, "occluder": scene.occluder}
    photos[frames, 30:40, 2:10] = np.inf
    found = list(softshadow.reconstruct_video(photos, **known))[3].emitter
    still, truth = softshadow.reconstruct(photos[3], **known).emitter, clip.emitters[3]
    assert emitter_psnr(found, truth) > emitter_psnr(still, truth) - 3


def test_the_chosen_frames_are_bright_and_unlike_each_other(scene, clip):
    first, second, third = clip.photos[[0, 6, 12]]
    photos = [0.1 * first, first, 0.9 * first, second, 0.2 * third, 0.8 * third, (first + second) / 4]
    assert sorted(telling_frames(list(map(PhotoReader(scene.rig), photos)), 5)) == [1, 3, 5]


def test_the_occluder_is_sought_once_in_a_few_frames_and_frames_are_read_as_needed(scene, clip):
    sought, read = [], []

    class Seeker(Known):
        def __call__(self, measurement, physics):
            sought.append(len(measurement))
            return super().__call__(measurement, physics)

    class Long:
        def __len__(self):
            return 200

        def __iter__(self):
            return (read.append(number) or clip.photos[number % 20] for number in range(200))

    film = softshadow.reconstruct_video(Long(), scene.rig, method=Seeker, occluder=scene.occluder)
    read.clear()
    assert next(iter(film)).number == 0 and len(read) < 20
    assert (sought, len(film), len(set(film.key_frames))) == ([4], 200, 4)


@pytest.mark.slow
def test_a_cut_video_becomes_a_film_side_by_side_with_a_warning(clip, record, capsys):
    content = record(Path("wall.mkv"), clip.photos).read_bytes()
    Path("wall.mkv").write_bytes(content[: len(content) * 3 // 4])
    main(f"reconstruct wall.mkv {KNOWN}".split())
    film, report = np.load("out/film.npy"), json.loads(Path("out/report.json").read_text())
    assert "wall.mkv: is cut off" in capsys.readouterr().err and report["warnings"][0]["cause"] == "cut off"
    assert 8 < len(film) == report["film"]["frames"] < 20
    assert emitter_psnr(film[:8], clip.emitters[:8]).min() > 14
    with av.open("out/film.mp4") as container:
        assert container.streams.video[0].average_rate == 10
        shown = [frame.to_ndarray(format="rgb24") for frame in container.decode()]
    assert len(shown) == len(film)
    np.testing.assert_allclose(shown[0][208, 208] / shown[0][208, 208].max(), _hue(clip.photos[0, 24, 24]), atol=0.05)
    np.testing.assert_allclose(shown[0][208, 544] / shown[0][208, 544].max(), _hue(film[0, 6, 4]), atol=0.1)

    np.save("photo.npy", clip.photos[0])
    main(f"reconstruct photo.npy {KNOWN}".split())
    assert not list(Path("out").glob("film.*"))


def _hue(light):
    return (light / light.max()) ** (1 / 2.2)


def test_a_folder_survives_a_black_frame_and_a_damaged_one(clip, capsys):
    Path("frames").mkdir()
    for number, photo in enumerate(clip.photos[:12]):
        np.save(f"frames/{number}.npy", photo * (number != 0))
    Path("frames/5.npy").write_bytes(b"\x93NUMPY")
    main(f"reconstruct frames --rate 5 {KNOWN}".split())
    assert "2 of 12 frames could not be used" in capsys.readouterr().err
    film = np.load("out/film.npy")
    assert np.flatnonzero(~film.any(axis=(1, 2, 3))).tolist() == [0, 5]
    assert emitter_psnr(film[10:], clip.emitters[10:12]).min() > 25


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("wall.mp4 --emitter sign.npy", "--emitter: is for photos"),
        ("wall.mp4 --rate 0", "rate = 0"),
        ("sign.npy --rate 5", "--rate: is for a video"),
        ("wall.mp4 --corners 0 0 900 0 900 900 0 900", "--corners lie outside"),
        ("wall.mp4 wall.mp4 --same-occluder", "add --average"),
        ("wall.mp4 --truth sign.npy", "only a mesh"),
    ],
)
def test_what_cannot_be_done_with_a_film_is_refused(words, message, scene, clip, record, capsys):
    record("wall.mp4", clip.photos[:2])
    np.save("sign.npy", scene.emitter)
    with pytest.raises(SystemExit):
        main(f"reconstruct {words} {KNOWN}".split())
    assert message in capsys.readouterr().err and not Path("out").exists()
