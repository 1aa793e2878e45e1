import tracemalloc
import zipfile

import pytest

from softshadow import InputError
from softshadow.factory import bundles


@pytest.mark.parametrize(("method", "cause"), [(zipfile.ZIP_DEFLATED, "Bad CRC"), (zipfile.ZIP_BZIP2, "deflate")])
def test_a_mesh_that_understates_its_size_is_not_unpacked(method, cause, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("big.obj", bytes(2**23))
        archive.filelist[0].file_size = 100
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            bundles.gather(str(tmp_path / "a.zip"), "big.obj")
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
