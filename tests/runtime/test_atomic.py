import errno

import pytest

from softshadow.runtime.atomic import atomic_path, write_text


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path):
    target = tmp_path / "new folder" / "result.txt"
    write_text(target, "old")
    with pytest.raises(OSError, match=r"result\.txt"), atomic_path(target) as partial:
        partial.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert target.read_text() == "old"
    assert list(target.parent.iterdir()) == [target]
