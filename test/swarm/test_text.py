import pytest

from nls_ros.swarm.errors import InputError
from nls_ros.swarm.text import read_text


@pytest.fixture
def read(tmp_path):
    def read(raw):
        (tmp_path / "file").write_bytes(raw)
        return read_text(tmp_path / "file")

    return read


@pytest.mark.parametrize(
    "text", ["é\n", "Süd,€,Œ\r\n", "0.1,r0,a0,4\n" * 100_000 + "1,r0,Tür,4\n"], ids=len
)
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "utf-8"),
        ("", "cp1252"),
        *(("\ufeff", f"utf-{form}") for form in ("8", "16-le", "16-be")),
    ],
)
def test_every_encoding_gives_the_same_text_even_after_a_power_loss(read, text, mark, encoding):
    raw = (mark + text).encode(encoding)
    assert read(raw) == read(raw + bytes(512)) == text


def test_an_empty_file_and_a_stray_byte_are_read_quietly(read, caplog):
    assert read(b"") == ""
    assert read(b"# \x81\nid: T\xfcr").endswith("\nid: Tür")
    assert caplog.messages == []


def test_a_binary_file_is_refused(read):
    with pytest.raises(InputError, match="file: not a text file"):
        read(bytes(range(256)))
