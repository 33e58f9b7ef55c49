import csv
import io
import os

import pytest

from qmodel.errors import ModelError
from qmodel.io import files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_text_is_decoded(encoding):
    assert files.decode("café\r\nb\rc".encode(encoding), "f") == "café\nb\nc"


def test_a_code_page_is_not_guessed():
    with pytest.raises(ModelError, match=r"line 2 is not UTF-8.*Windows-1252"):
        files.decode("a\ncafé\n".encode("cp1252"), "f")


def test_a_file_that_cannot_be_read_is_explained(tmp_path):
    (tmp_path / "big").write_bytes(b"12345")
    for path, message in [
        ("big", "limit"),
        ("absent", "No such file"),
        (".", "cannot be read"),
        ("\0", "path"),
    ]:
        with pytest.raises(ModelError, match=message):
            files.read_bytes(tmp_path / path, limit=4)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    files.write_atomically(tmp_path / "f", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ModelError, match="No space"):
        files.write_atomically(tmp_path / "f", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").touch(mode=0o600)
    (tmp_path / "link").symlink_to("real")
    files.write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_text_is_never_a_formula_in_csv():
    text = files.csv_text([["=1+1", " @a", "-x", 'a\\b"c', -1.5, None]])
    assert next(csv.reader(io.StringIO(text))) == ["'=1+1", "' @a", "'-x", 'a\\b"c', "-1.5", ""]
