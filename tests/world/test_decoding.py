"""Short files are where a guessed encoding goes wrong."""

import random

import pytest

from d2demu.world.decoding import decode

WORDS = ["Zoë", "José", "Müller", "Åse", "O’Neil", "µs", "°", "é", "ÉÉ", "€", "Straße", "1\xa0000", "a", "12", "7"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_short_files_come_back_as_they_were_written(encoding):
    draw = random.Random(1)
    for _ in range(200):
        rows = (draw.choice(" ,;\t").join(["20", *draw.choices(WORDS, k=2)]) for _ in range(draw.choice([1, 2, 9])))
        text = "\n".join(rows) + draw.choice(["", "\n"])
        assert decode(text.encode(encoding))[0] == text


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_one_accent_at_the_end_of_a_long_file_decides(encoding):
    text = "Al Bo\n" * 100_000 + "Al Zoë"
    assert decode(text.encode(encoding))[0] == text


def test_line_ends_and_the_end_mark_of_dos_are_made_plain():
    assert decode(b"1 2\r\n3 4\r5 6\r\r\n\x1a")[0] == "1 2\n3 4\n5 6\n"


def test_a_given_encoding_is_used():
    assert decode("Иван".encode("cp1251"), "cp1251") == ("Иван", "cp1251")


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [(bytes(range(256)), None, "not text"), (b"\xe9 1", "utf-8", "as utf-8"), (b"1 2", "utf-9", "as utf-9")],
)
def test_bytes_that_are_no_text_are_refused(data, encoding, message):
    with pytest.raises(ValueError, match=message):
        decode(data, encoding)
