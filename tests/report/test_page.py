from html.parser import HTMLParser

from hypothesis import given
from hypothesis import strategies as st

from distmle.report.page import Page, Table
from distmle.report.text import shortened_all

NAME = "<img src=x onerror=alert(1)> & $a$"


def test_users_text_stays_text():
    page = Page([NAME, [NAME], Table([NAME], [[NAME]], footer=NAME)], [NAME])
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(page.html())
    assert "img" not in tags
    assert "".join(texts).count(NAME) == page.text().count(NAME) == 6
    assert "\x1b" not in Page(["\x1b[2J", ["\x1b[2J"]], ["\x1b[2J"]).text()


@given(st.lists(st.text("ab.", max_size=30), unique=True))
def test_shortened_names_stay_distinct(names):
    assert len(set(shortened_all(names, 12))) == len(names)


def test_names_that_differ_in_the_middle_stay_short():
    names = [
        f"k__Bacteria;p__Firmicutes;f__{family};g__unclassified;s__unclassified" for family in "XY"
    ]
    assert [(len(name), "f__X" in name) for name in shortened_all(names)] == [
        (40, True),
        (40, False),
    ]
