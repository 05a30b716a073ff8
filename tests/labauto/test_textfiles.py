import pytest

from labauto import InputError
from labauto.textfiles import decode, read_bytes


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_line_end(encoding, end):
    assert decode(f"! 5 µm{end}{end}1 2{end}\x1a".encode(encoding)) == "! 5 µm\n\n1 2\n"


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "big").write_bytes(bytes(11))
    with pytest.raises(InputError, match="over the limit"):
        read_bytes(tmp_path / "big", limit=10)
