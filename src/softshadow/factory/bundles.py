"""A mesh file with the materials and textures that it names, gathered from a folder or a zip file.

Shadows and views are made from exactly these bytes, and the cache is keyed by them, so the two cannot disagree.
"""

import hashlib
import posixpath
import re
import struct
import zipfile
import zlib
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath

from softshadow.errors import InputError
from softshadow.io.archives import read_member
from softshadow.io.meshes import parse_surface
from softshadow.io.meshes.gltf_data import named_files
from softshadow.io.meshes.obj import triangulated
from softshadow.io.meshes.surface import MAX_FACES, MAX_FILE_BYTES, Request, Surface, as_text

Bundle = dict[str, bytes]
"""Files by relative name; the first is the mesh."""

MAX_TEXTURE_BYTES = 128 * 2**20  # for all of a model's textures; any beyond it count as missing
_LIBRARY = re.compile(rb"\n[ \t]*mtllib[ \t]+([^\r\n]*)")
_MAP = re.compile(rb"(?im)^[ \t]*(map_\w+|bump|disp|decal|refl|norm)[ \t]+([^\r\n]*)")
_MAP_OPTIONS = re.compile(rb"^(?:-[a-z]+(?:\s+(?:[-+.\d]+|on|off)(?=\s))+\s+)*")


def gather(path: str, member: str = "") -> Bundle:
    """Read a mesh and whatever gives it colour. Missing materials and textures are left out."""
    name = member or path
    suffix = PurePosixPath(name).suffix.lower()
    if suffix == ".zip":
        raise InputError("is a damaged zip file")
    files = _Neighbours(path if member else "", posixpath.dirname(name))
    mesh = files.read(posixpath.basename(name), MAX_FILE_BYTES)
    if suffix == ".obj":
        return _with_materials(mesh, files)
    return {f"model{suffix}": mesh} | (_named_by_gltf(mesh, files) if suffix in (".glb", ".gltf") else {})


def read_surface(bundle: Bundle, max_faces: int = MAX_FACES, with_colours: bool = False) -> Surface:
    """A bundle's mesh. The colours of an OBJ file are left to Blender: see `unpack_obj`."""
    name, content = next(iter(bundle.items()))
    request = Request(max_faces, with_colours, lambda neighbour: bundle.get(f"./{neighbour}", b""))
    return parse_surface(content, Path(name).suffix, request)


def digest(bundle: Bundle, axes: str = "") -> str:
    """A model's key: the same for the same files, read with the same axes."""
    total = hashlib.sha256()
    for name, content in (bundle | {"axes": axes.encode()}).items():
        total.update(f"{name!a} {len(content)}\n".encode())
        total.update(content)
    return total.hexdigest()


def unpack_obj(bundle: Bundle, folder: Path) -> Path:
    """Write an OBJ bundle's files for Blender, with the triangles that cast its shadow. Return the mesh's path."""
    folder.mkdir(exist_ok=True)
    for name, content in (bundle | {"model.obj": triangulated(bundle["model.obj"])}).items():
        (folder / name).write_bytes(content)
    return folder / "model.obj"


class _Neighbours:
    """The files about a mesh, on disk or in the zip file `archive`."""

    def __init__(self, archive: str, folder: str) -> None:
        self.archive, self.folder, self.allowance = archive, folder, MAX_TEXTURE_BYTES

    def read(self, name: str, limit: int) -> bytes:
        name = posixpath.normpath(posixpath.join(self.folder, name))
        try:
            if self.archive:
                archive = _open_archive(self.archive, Path(self.archive).stat().st_mtime_ns)
                if (member := archive.getinfo(name)).file_size <= limit:
                    return read_member(archive, member)
            elif not Path(name).is_file():
                raise InputError("is not a regular file")
            elif Path(name).stat().st_size <= limit:
                return Path(name).read_bytes()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror or error})") from None
        except (KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"cannot be unpacked ({error})") from None
        raise InputError(f"is over {limit // 2**20} MB, the limit for a mesh file")

    def find(self, name: str) -> bytes:
        """A file that another names, perhaps by a path on its author's machine; empty if there is none."""
        name = name.strip().strip('"').replace("\\", "/")
        for candidate in name, posixpath.basename(name):
            with suppress(ValueError):
                content = self.read(candidate, self.allowance)
                self.allowance -= len(content)
                return content
        return b""


@lru_cache(maxsize=2)
def _open_archive(path: str, _modified: int) -> zipfile.ZipFile:
    """Listing one of ShapeNet's zip files takes longer than reading a model from it."""
    return zipfile.ZipFile(path)


def _with_materials(mesh: bytes, files: _Neighbours) -> Bundle:
    mesh = b"\n" + as_text(mesh)
    textures: Bundle = {}
    renamed: dict[str, str] = {}

    def keep_colour_map(line: re.Match[bytes], folder: str) -> bytes:
        if line[1].lower() != b"map_kd":
            return b""
        name = posixpath.join(folder, _MAP_OPTIONS.sub(b"", line[2]).decode(errors="surrogateescape"))
        if name not in renamed:
            renamed[name] = f"texture{len(renamed)}"
            textures[renamed[name]] = files.find(name)
        return f"map_Kd {renamed[name]}".encode() if textures[renamed[name]] else b""

    materials = b""
    for line in dict.fromkeys(name.decode(errors="surrogateescape") for name in _LIBRARY.findall(mesh)):
        for library in re.split(r"(?i)(?<=\.mtl)\s+(?=\S)", line):  # a line may name several, and a name hold spaces
            keep = partial(keep_colour_map, folder=posixpath.dirname(library.replace("\\", "/")))
            materials += _MAP.sub(keep, as_text(files.find(library))) + b"\n"
    return {"model.obj": _LIBRARY.sub(b"\nmtllib model.mtl", mesh), "model.mtl": materials} | textures


def _named_by_gltf(mesh: bytes, files: _Neighbours) -> Bundle:
    try:
        names = named_files(mesh)
    except (ValueError, AttributeError, TypeError, struct.error):
        return {}  # the mesh reader says what is wrong with it
    return {f"./{name}": content for name in names if (content := files.find(name))}
