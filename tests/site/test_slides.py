"""The decks, opened from disk with every other host blocked."""

import re

import pytest
from bs4 import BeautifulSoup

from tools import CHAPTERS, npm
from tools.execution import read
from tools.slides import REVEAL, SLIDE_FAULTS, write_decks

STEMS = sorted(path.stem for path in CHAPTERS.glob("[0-9]*.ipynb"))
SCREEN = {"viewport": {"width": 1280, "height": 720}}


def parsed(html):
    return BeautifulSoup(html, "html.parser")


@pytest.fixture(scope="module")
def deck(visit):
    with visit("about:blank", **SCREEN) as tab:
        yield tab


def show(deck, path):
    deck.open(path.as_uri())
    deck.page.wait_for_selector(".reveal.ready", state="attached")
    return deck.page


@pytest.mark.parametrize("stem", STEMS)
def test_a_deck_holds_its_chapters_figures_formulas_and_statements(site, stem):
    page = (site / "chapters" / f"{stem}.html").read_text(encoding="utf-8")  # too long to parse
    deck = parsed((site / "slides" / f"{stem}.html").read_text(encoding="utf-8"))
    assert f'href="../slides/{stem}.html"' in page
    assert f'href="{stem}.html"' in (site / "slides/index.html").read_text(encoding="utf-8")

    cells = read(CHAPTERS / f"{stem}.ipynb").cells
    text = "\n".join(cell.source for cell in cells).split("\n## Exercises")[0]
    text = re.sub(r"(?ms)^(`{3,})\{(prf:proof|solution)\}.*?^\1$", "", text)
    figures = [cell.metadata.get("mystnb", {}).get("figure", {}).get("name") for cell in cells]
    formulas = [f"equation-{label}" for label in re.findall(r"\$\$ \((eq-[\w-]+)\)", text)]
    assert any(figures)
    assert [name for name in [*filter(None, figures), *formulas] if not deck.find(id=name)] == []
    places = {link["href"].partition("#")[2] for link in deck.select(".statement footer a")}
    assert set(re.findall(r"^:label: (\S+)", text, flags=re.M)) <= places
    assert len(deck.select(".ekilib-explorer")) == page.count('<div class="ekilib-explorer ')
    assert all(questions.text.strip() for questions in deck.select(".ask"))

    slides = deck.select(".slides > section")
    summary = next(i for i, slide in enumerate(slides) if slide.select('[href$="#summary"]'))
    assert not any("optional" in slide["class"] for slide in slides[:summary])
    assert all("optional" in slide["class"] for slide in slides[summary + 2 :])


@pytest.mark.parametrize("stem", STEMS)
def test_a_deck_renders_and_fits_and_its_explorers_move(site, served, deck, stem):
    page = show(deck, site / "slides" / f"{stem}.html")
    assert page.evaluate(SLIDE_FAULTS) == []
    for slide in page.locator("section.explorer").all():
        number = slide.evaluate("e => Reveal.getIndices(e).h")
        page.evaluate("number => Reveal.slide(number)", number)
        seen = {slide.locator("img").get_attribute("src")}
        for slider in slide.locator("input").all():
            box = slider.bounding_box()
            for across in (0.01, 0.99):
                page.mouse.click(box["x"] + across * box["width"], box["y"] + box["height"] / 2)
                seen.add(slide.locator("img").get_attribute("src"))
        assert len(seen) > 1
        page.keyboard.press("PageDown")  # what a presenter's clicker sends
        assert page.evaluate("Reveal.getIndices().h") == number + 1
    assert (deck.errors, deck.outside) == ([], [])


def write_chapter(folder, body):
    (folder / "1_a.html").write_text(
        f"""<article><section id="a"><h1>A &lt;b&gt;</h1><p>Why?</p>
        <section id="b"><h2>B</h2>{body}</section></section></article>"""
    )
    write_decks(folder, ["1_a", "glossary"], "1_a")
    return folder / "slides/1_a.html"


def test_a_long_list_continues_and_faults_are_found(site, served, deck, tmp_path):
    (tmp_path / "_static").symlink_to(site / "_static")
    steps = "".join(f"<li>Step {n}</li>" for n in range(1, 41))
    faulty = f'<ul><li>{"word " * 5000}</li></ul><ul><li class="math">x<img src="no.png"></li></ul>'
    page = show(deck, write_chapter(tmp_path, f"<ol>{steps}</ol>{faulty}"))
    lists = page.locator(".body ol")
    items = "all => all.flatMap(l => [...l.children].map((e, i) => [l.start + i, e.innerHTML]))"
    assert lists.evaluate_all(items) == [[n, f"Step {n}"] for n in range(1, 41)]
    n = 2 + lists.count()  # the slides before the faulty ones
    expected = [(1, "overflow"), (1, "small"), (2, "formula"), (2, "picture")]
    assert page.evaluate(SLIDE_FAULTS) == [f"{n + i}: {fault}" for i, fault in expected]


def test_without_npm_the_decks_take_reveal_from_the_web(tmp_path, monkeypatch):
    monkeypatch.setattr(npm, "FETCHED", tmp_path / "absent")
    monkeypatch.setenv("PATH", "")
    assert not npm.fetch("reveal.js", REVEAL, ["dist/reveal.js"])
    deck = parsed(write_chapter(tmp_path, "").read_text(encoding="utf-8"))
    assert deck.select_one(f'script[src^="https://"][src$="@{REVEAL}/dist/reveal.js"]')
    assert deck.h1.text == "A <b>"
