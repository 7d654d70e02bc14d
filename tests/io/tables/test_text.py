"""Bytes become the same text in any encoding."""

import pytest

import secrjax as sj
from secrjax.io.tables.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_text(read, encoding, end):
    session = read(f"forêt,Zoë 1,1,A1{end}forêt,Zoë 1,2,A2{end}".encode(encoding)).sessions[0]
    assert (session.name, session.animals, session.occasions) == ("forêt", ("Zoë 1",), 2)


def test_a_guessed_code_page_is_stated(write):
    with pytest.warns(sj.DataWarning, match="`encoding`"):
        read_text(write("cyrillic.txt", "медведь бурый\n".encode("cp1251")))
    assert read_text(write("cyrillic.txt", "медведь\r".encode("cp1251")), "cp1251") == "медведь\n"
