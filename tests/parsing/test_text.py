import bz2
import gzip
import io
import lzma
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edged.errors import UserError
from edged.parsing import packing
from edged.parsing.text import MIB, decode, quoted, read_blocks, split_lines, spreadsheet_safe, tidy
from tests.support.exports import zstd

PACKERS = {"gzip": gzip.compress, "zstd": zstd.compress, "xz": lzma.compress, "bzip2": bz2.compress}


def blocks(data, limit=1000 * MIB, **options):
    return read_blocks(io.BufferedReader(io.BytesIO(data)), "file", limit=limit, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_unicode_form_and_line_end_gives_the_same_text(encoding):
    assert decode("id é\r\n海\rb\n".encode(encoding), "file") == "id é\n海\nb\n"


def test_a_code_page_is_refused_at_its_line_unless_it_is_named():
    data = b"a\n" * 200_000 + "café".encode("cp1252")
    with pytest.raises(UserError, match=r"file, line 200001: .* not UTF-8: save it"):
        list(blocks(data))
    assert "".join(blocks(data, encoding="cp1252")).endswith("café")


@pytest.mark.parametrize("name", ["klingon", "zlib", "a\0b"])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(UserError, match="not a known text encoding"):
        list(blocks(b"a", encoding=name))


@pytest.mark.parametrize("encoding", [None, "cp1252", "latin-1"])
@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"PK\x03\x04" + bytes(26) + b"[Content_Types].xml", "a spreadsheet: save it as CSV"),
        (b"PK\x03\x04" + bytes(26) + b"Takeout/", "a zip archive: unpack it"),
        (gzip.compress(b"logs/".ljust(257, b"\0") + b"ustar\0"), "an archive: unpack it"),
        (b"PAR1\x15\x04", "a Parquet table"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (random.Random(1).randbytes(500), "binary data"),
        (bytes(500), "binary data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_text_is_named_for_what_it_is_in_any_encoding(data, kind, encoding):
    with pytest.raises(UserError, match=f"^file: this file is {kind}"):
        list(blocks(data, encoding=encoding))


def test_an_encoding_that_failed_is_not_advised_again():
    with pytest.raises(UserError, match=r"not CP1252: name another.*latin-1"):
        list(blocks(b"caf\x81", encoding="cp1252", cure="try cp1252"))
    assert "".join(blocks(b"caf\x81", encoding="latin-1")) == "caf\x81"


@given(st.text("aé海🎬\r\n,", max_size=60), st.integers(4, 9), st.sampled_from(["utf-8", "utf-16"]), st.booleans())
def test_lines_do_not_depend_on_where_blocks_are_cut(content, size, encoding, packed):
    data = content.encode(encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "BLOCK_BYTES", size)
        lines = list(split_lines(blocks(gzip.compress(data) if packed else data), "file"))
    assert lines == list(io.StringIO(content, newline=None))


@pytest.mark.parametrize("packing", PACKERS)
def test_a_bomb_is_refused_long_before_it_is_unpacked(packing):
    unpacked = 0
    with pytest.raises(UserError, match="over 200 times its size"):
        for block in blocks(PACKERS[packing](b"a" * MIB) * 8000):
            unpacked += len(block)
    assert unpacked < 64 * MIB


def test_the_size_limit_counts_unpacked_bytes():
    with pytest.raises(UserError, match="limit of 1 MiB"):
        list(blocks(gzip.compress(b"x" * (MIB + 1)), limit=MIB))


@pytest.mark.parametrize("packing", PACKERS)
def test_a_packed_file_is_read_to_its_end_and_a_cut_one_is_refused(packing):
    data = PACKERS[packing](b"time,video\n" * 100)
    assert "".join(blocks(data * 2)) == "time,video\n" * 200
    with pytest.raises(UserError, match=f"the {packing} data is damaged or cut short"):
        list(blocks(data[:-6]))


def test_an_endless_line_is_refused():
    with pytest.raises(UserError, match="line is longer than the limit"):
        list(split_lines(iter(lambda: "x" * 100_000, None), "file"))


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (" cafe\u0301\xa0", "café"),
        ("\x1b[31mred\x1b[0m\0", "red"),
        ("two\r\nlines", "two lines"),
        ("👩\u200d🔧", "👩\u200d🔧"),
        ("'71", "'71"),
        ("half\ud83c", "half"),
    ],
)
def test_names_get_one_spelling(value, name):
    assert tidy(value) == name


@given(st.text("'=+-@a1(", min_size=1))
def test_a_guarded_value_is_no_formula_and_reads_back(name):
    assert spreadsheet_safe(name)[0] not in "=+-@"
    assert tidy(spreadsheet_safe(name)) == name


def test_a_value_in_a_message_is_short_and_has_no_control_codes():
    shown = quoted("\x1b]0;owned\x07\n" + "x" * 500)
    assert shown.isprintable()
    assert len(shown) < 80
