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


@pytest.mark.parametrize(
    ("word", "page"), [("雌", "gbk"), ("熊", "cp932"), ("Çağ", "cp1254"), ("łąka", "cp1250"), ("곰", "cp949")]
)
def test_a_short_file_is_in_the_systems_own_code_page(write, monkeypatch, word, page):
    monkeypatch.setattr("locale.getpreferredencoding", lambda *_: page)
    with pytest.warns(sj.DataWarning, match=page):
        assert read_text(write("short.txt", f"1,{word},2".encode(page))) == f"1,{word},2"


@pytest.mark.parametrize(
    ("word", "page"),
    [("雌性,雄性", "gbk"), ("メス,雄", "cp932"), ("dişi,ayı", "cp1254"), ("雌性,公", "cp950")],
)
def test_common_words_show_their_code_page_on_any_system(write, monkeypatch, word, page):
    monkeypatch.setattr("secrjax.io.tables.code_pages._system_page", lambda: None)
    with pytest.warns(sj.DataWarning, match=page):
        assert read_text(write("short.txt", f"1,{word},2".encode(page))) == f"1,{word},2"
