import contextlib
import io
import os
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
import torch
from PIL import Image, ImageCms, ImageOps
from scipy.io import savemat

from softshadow.errors import InputError
from softshadow.io.exposures import PhotoReader
from softshadow.io.photos import linear_to_srgb, read_image
from softshadow.rig import DEFAULT_RIG

SRGB_PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def ramps(rng, rows=24, columns=40):
    """A smooth image that every flip, turn and swap of channels changes."""
    down, across = np.meshgrid(np.linspace(0, 1, rows), np.linspace(0, 1, columns), indexing="ij")
    slopes = np.array([[0.3, 0.1, 0.2], [0.1, 0.3, 0.2]]) * rng.uniform(0.8, 1.2, (2, 3))
    return (0.2 + np.stack([down, across], axis=-1) @ slopes).astype(np.float32)


IMAGE = ramps(np.random.default_rng(0))


def read(picture, pixels=IMAGE.shape[:2], **options):
    return PhotoReader(DEFAULT_RIG.replace(wall={"pixels": pixels}), **options)(picture)


def bits8(image):
    return np.round(linear_to_srgb(image) * 255).astype(np.uint8)


def bits16(image):
    return np.round(image * 65535).astype(np.uint16)


def with_alpha(image):
    return np.dstack([image, np.full_like(image[..., :1], 255 if image.dtype == np.uint8 else 1)])


def chunk(kind, content):
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def save_png16(path, image, extra=b""):
    content = imagecodecs.png_encode(bits16(image))
    path.write_bytes(content[:33] + extra + content[33:])


def save_exr(path, channels):
    channels = {name: np.ascontiguousarray(values) for name, values in channels.items()}
    with OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}, channels) as file:
        file.write(str(path))


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_dng(path, image, neutral=(0.5, 1, 0.8), turn=1):
    """What a 12-bit Bayer sensor with a black level and a green cast records."""
    rows, columns = np.indices(image.shape[:2])
    mosaic = (image * neutral)[rows, columns, rows % 2 + columns % 2]
    tags = [
        (274, "H", 1, turn),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, 256),
        (50717, "H", 1, 4095),
        (50728, "2I", 3, [part for value in neutral for part in (round(1000 * value), 1000)]),
    ]
    counts = np.round(256 + mosaic.clip(0, 1) * (4095 - 256)).astype(np.uint16)
    tifffile.imwrite(path, counts, photometric="cfa", extratags=tags, subfiletype=0, metadata=None)


def save_heic(path, encoded, bits=8, **options):
    values = np.round(255 * encoded).astype(np.uint8) if bits == 8 else bits16(encoded)
    image = pillow_heif.from_bytes("RGB" if bits == 8 else "RGB;16", values.shape[1::-1], values.tobytes())
    image.save(path, quality=95, chroma=444, **options)


def save_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


# Each file's writer, and the mean error that its precision allows.
FILES = {
    "plain.npy": (np.save, 0),
    "fortran.npy": (lambda path, image: np.save(path, np.asfortranarray(image.astype(">f8"))), 0),
    "packed.npz": (lambda path, image: save_npz(path, y=image, name="wall", mix=np.eye(3)), 0),
    "batch.pt": (lambda path, image: torch.save(torch.tensor(image).permute(2, 0, 1)[None], path), 0),
    "nested.pth": (lambda path, image: torch.save({"a": [torch.tensor(image).bfloat16()], "step": 3}, path), 1e-3),
    "legacy.pt": (lambda path, image: torch.save(torch.tensor(image), path, _use_new_zipfile_serialization=False), 0),
    "v6.mat": (lambda path, image: savemat(path, {"note": "wall", "y": image[None], "seen": image > 0}), 0),
    "v7.mat": (lambda path, image: savemat(path, {"run": {"d": 1, "y": image.astype(float)}}, do_compression=True), 0),
    "v73.mat": (lambda path, image: save_mat73(path, y=image, distance=np.ones((1, 1))), 0),
    "8.png": (lambda path, image: Image.fromarray(with_alpha(bits8(image))).save(path), 2e-3),
    "16.png": (lambda path, image: save_png16(path, with_alpha(image)), 1e-5),
    "srgb16.png": (lambda path, image: save_png16(path, linear_to_srgb(image), chunk(b"sRGB", b"\0")), 1e-5),
    "8.jpg": (lambda path, image: Image.fromarray(bits8(image)).save(path, quality=97), 6e-3),
    "8.tif": (lambda path, image: Image.fromarray(bits8(image)).save(path, compression="tiff_lzw"), 2e-3),
    "16.tiff": (lambda path, image: tifffile.imwrite(path, bits16(image), compression="lzw", byteorder=">"), 1e-5),
    "srgb16.tif": (
        lambda path, image: tifffile.imwrite(path, bits16(linear_to_srgb(image)), iccprofile=SRGB_PROFILE),
        1e-5,
    ),
    "planes.tif": (
        lambda path, image: tifffile.imwrite(path, image.transpose(2, 0, 1), photometric="rgb", planarconfig=2),
        0,
    ),
    "float.exr": (lambda path, image: save_exr(path, {"RGBA": with_alpha(image), "Z": image[..., 0]}), 0),
    "half.exr": (lambda path, image: save_exr(path, {"RGB": image.astype(np.float16)}), 2e-4),
    "bayer.dng": (save_dng, 1e-3),
    "8.heic": (lambda path, image: save_heic(path, linear_to_srgb(image)), 5e-3),
    "10.heic": (lambda path, image: save_heic(path, linear_to_srgb(image), 10), 1.5e-3),
}


@pytest.mark.parametrize("name", FILES)
def test_any_image_survives_its_file_under_any_name(name, tmp_path):
    rng, (save, error) = np.random.default_rng(1), FILES[name]
    for stem in "mur é 壁", os.fsdecode(b"mur \xe9"), "-":
        image = ramps(rng, *2 * rng.integers(12, 24, size=2))
        save(tmp_path / name, image)
        path = (tmp_path / name).rename(tmp_path / f"{stem} {name.upper()}")
        photo = read(path, image.shape[:2])
        assert np.abs(photo.light - image).mean() <= error
        assert not photo.clipped.any()
        np.testing.assert_array_equal(read_image(path), photo.light)


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_is_refused_and_a_damaged_one_gives_a_photo_or_a_reason(name, tmp_path):
    rng, path = np.random.default_rng(2), tmp_path / name
    FILES[name][0](path, IMAGE)
    content, whole = path.read_bytes(), read(path).light
    for length in (0, 3, len(content) - 40, *rng.integers(len(content), size=12)):
        path.write_bytes(content[:length])
        try:
            np.testing.assert_array_equal(read(path).light, whole)  # all that was lost lay after the image
        except InputError as error:
            assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
        else:
            assert length > len(content) / 2
    for _ in range(25):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(min(len(content), rng.choice([300, 10**6])), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        with contextlib.suppress(InputError):
            light = read(path).light
            assert light.shape == IMAGE.shape and np.isfinite(light).all()


@pytest.mark.parametrize("turn", range(1, 9))
def test_every_exif_turn_is_undone(turn, tmp_path):
    exif = Image.Exif()
    exif[274] = turn
    Image.fromarray(bits8(IMAGE)).save(tmp_path / "8.png", exif=exif)
    upright = read_image(np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "8.png"))))
    Image.fromarray(bits8(IMAGE)).save(tmp_path / "8.jpg", exif=exif, quality=97)
    save_png16(tmp_path / "16.png", IMAGE, chunk(b"eXIf", exif.tobytes()[6:]))
    tifffile.imwrite(tmp_path / "16.tif", bits16(IMAGE), extratags=[(274, "H", 1, turn)])
    save_dng(tmp_path / "12.dng", IMAGE, turn=turn)
    save_heic(tmp_path / "10.heic", linear_to_srgb(IMAGE), 10, exif=exif.tobytes())
    for path in tmp_path.iterdir():
        assert np.abs(read_image(path) - upright).mean() < 6e-3, path.name


def test_grey_files(tmp_path):
    grey = IMAGE[..., 0]
    Image.fromarray(bits8(grey)).convert("LA").save(tmp_path / "8.png")
    Image.fromarray(bits8(grey)).convert("P").save(tmp_path / "palette.tif")
    Image.fromarray(bits16(grey)).save(tmp_path / "16.png")
    Image.fromarray(grey).save(tmp_path / "float.tif")
    save_png16(tmp_path / "alpha.png", IMAGE[..., :2])
    save_exr(tmp_path / "y.exr", {"Y": grey})
    savemat(tmp_path / "grey.mat", {"y": grey})
    for path in tmp_path.iterdir():
        assert np.abs(read(path).light - grey[..., None]).mean() < 2e-3, path.name


def test_16_bits_with_no_stated_curve_are_linear_with_a_note(tmp_path):
    save_png16(tmp_path / "bare.png", linear_to_srgb(IMAGE))
    assert "--encoding srgb" in read(tmp_path / "bare.png").notes[0]
    np.testing.assert_allclose(read(tmp_path / "bare.png", encoding="srgb").light, IMAGE, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("two.npz", save_npz),
        ("two.mat", lambda path, **arrays: savemat(path, arrays)),
        ("two73.mat", save_mat73),
        ("two.pt", lambda path, **arrays: torch.save({key: torch.tensor(one) for key, one in arrays.items()}, path)),
        ("two.exr", lambda path, **arrays: save_exr(path, arrays)),
    ],
)
def test_of_two_arrays_the_key_names_one(name, save, tmp_path):
    save(tmp_path / name, lit=IMAGE, unlit=IMAGE / 2)
    with pytest.raises(InputError, match=f"{name}: holds 2 arrays .*'lit'.*'unlit'.*--key"):
        read(tmp_path / name)
    with pytest.raises(InputError, match=r"no array 'wall' .*'lit'"):
        read(tmp_path / name, key="wall")
    np.testing.assert_array_equal(read(tmp_path / name, key="unlit").light, IMAGE / 2)


def test_a_raw_file_clips_where_its_sensor_does(tmp_path):
    bright = IMAGE.copy()
    bright[4:10, 6:14, 1] = 3
    save_dng(tmp_path / "a.dng", bright)
    clipped = read(tmp_path / "a.dng").clipped
    assert clipped[5:9, 7:13].all() and clipped.sum() <= 6 * 8


def test_no_file_runs_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save(Trap(), tmp_path / "a.pt")
    np.save(tmp_path / "a.npy", np.full((24, 40), Trap()))
    save_npz(tmp_path / "a.npz", y=np.full((24, 40), Trap()))
    for name in "a.pt", "a.npy", "a.npz":
        with pytest.raises(InputError, match=f"{name}: .*(more than tensors|real numbers)"):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def npy_header(*shape):
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), {"descr": "<f4", "fortran_order": False, "shape": shape})
    return file.getvalue()


def zipped(path, content, method=zipfile.ZIP_DEFLATED, claim=None):
    with zipfile.ZipFile(path, "w", method) as archive:
        archive.writestr("y.npy", content)
        archive.filelist[0].file_size = claim or len(content)


def packed_mat(path, claim, size):
    packed = zlib.compress(struct.pack("<II", 14, claim) + bytes(size), 1)
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)


def huge_png(path, side, depth):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, depth, 2, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(bytes(999))) + chunk(b"IEND", b""))


def huge_tiff(path, save, *tags):
    save(path, IMAGE)
    with tifffile.TiffFile(path, mode="r+") as file:
        for tag in tags:
            file.pages[0].tags[tag].overwrite(30_000)


def huge_exr(path):
    save_exr(path, {"RGB": IMAGE})
    path.write_bytes(path.read_bytes().replace(struct.pack("<4i", 0, 0, 39, 23), struct.pack("<4i", 0, 0, 10**6, 199)))


def huge_mat73(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("y", (3, 20_000, 20_000), "f4", compression="gzip")


def tiled(path, image):
    tifffile.imwrite(path, image, photometric="rgb", tile=(16, 16), compression="zlib", metadata=None)


BOMBS = {
    "shape.npy": (lambda path: path.write_bytes(npy_header(20_000, 20_000, 3)), "limit of 120 megapixels"),
    "stack.npy": (lambda path: path.write_bytes(npy_header(10**6, 128, 128, 3)), "limit of 2 GB"),
    "size.npy": (lambda path: (path.touch(), os.truncate(path, 2**31 + 1)), "limit of 2 GB"),
    "shape.npz": (lambda path: zipped(path, npy_header(20_000, 20_000, 3)), "limit of 120 megapixels"),
    "size.npz": (lambda path: zipped(path, npy_header(24, 40), claim=2**32), "limit of 2 GB"),
    "header.npz": (lambda path: zipped(path, b"\x93NUMPY\2\0\0\0\0\2" + bytes(2**25)), "damaged"),
    "bzip2.npz": (lambda path: zipped(path, npy_header(24, 40), zipfile.ZIP_BZIP2), "deflate"),
    "size.pt": (lambda path: zipped(path, b"0", claim=2**32), "limit of 2 GB"),
    "strides.pt": (lambda path: torch.save(torch.ones(1).half().expand(20_000, 20_000), path), "120 megapixels"),
    "loop.pt": (lambda path: ((loop := []).append(loop), torch.save(loop, path)), "nested"),
    "size.mat": (lambda path: packed_mat(path, 2**32 - 8, 99), "limit of 2 GB"),
    "understated.mat": (lambda path: packed_mat(path, 64, 2**25), "not of the size that it states"),
    "shape73.mat": (huge_mat73, "limit of 120 megapixels"),
    "8.png": (lambda path: huge_png(path, 30_000, 8), "limit of 120 megapixels"),
    "16.png": (lambda path: huge_png(path, 12_000, 16), "limit of 120 megapixels"),
    "shape.tif": (lambda path: huge_tiff(path, tiled, "ImageWidth", "ImageLength"), "limit of 120 megapixels"),
    "tile.tif": (lambda path: huge_tiff(path, tiled, "TileWidth", "TileLength"), "limit of 2 GB"),
    "shape.dng": (lambda path: huge_tiff(path, save_dng, "ImageWidth", "ImageLength"), "limit of 120 megapixels"),
    "shape.exr": (huge_exr, "limit of 120 megapixels"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_past_a_limit_nothing_is_unpacked(name, tmp_path):
    make, cause = BOMBS[name]
    make(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
