"""The live page of a real `qbanet serve`. The `page` fixture fails a test on any console error."""

from pathlib import Path

import pytest

from serving import served
from support import read_events, slow, wait_until


def open_live(page, server, width_px=1280):
    page.resize(width_px)
    page.own_origins.add(f"http://127.0.0.1:{server.port}/")
    page.opened.add(server.url)
    page.driver.get(server.url)
    wait_until(lambda: page.texts("#headline h2, #headline h1"))


def press(page, selector, text=""):
    """In one step, since the page may draw the element anew at any time."""
    script = """
    const all = [...document.querySelectorAll(arguments[0])];
    const found = all.find((each) => each.textContent.includes(arguments[1]));
    return found?.dispatchEvent(new MouseEvent("click", { bubbles: true }));
    """
    wait_until(lambda: page.script(script, selector, text))


def send(page, order):
    page.find("#order").clear()
    page.find("#order").send_keys(order, "\n")


def wait_for(page, selector, words):
    wait_until(lambda: any(words in text for text in page.texts(selector)))


def outcome_of(page, number):
    wait_for(page, "#lines .judged", f"Round {number} ")
    return page.text("#headline h1"), page.text("#headline .outcome")


@pytest.mark.slow
def test_an_order_a_traitor_and_a_kill_in_mid_round_end_in_agreement_through_recovery(
    page, tmp_path
):
    with served(tmp_path) as server:
        open_live(page, server)
        send(page, "advance")
        assert outcome_of(page, 1) == ("Agreed", 'Decided "advance"')

        page.find('[data-node="p3"]').click()
        wait_for(page, "#inspector h3", "p3")
        page.find('#attack [value="forge"]').click()
        wait_until(lambda: page.texts(".player.traitor:not(.down) > text") == ["p3"])
        press(page, '[data-node="p4"]')
        press(page, "#speeds button", "Slower")
        wait_for(page, '#speeds [aria-pressed="true"]', "Slower")
        send(page, "hold")
        wait_for(page, "#lines .refused", "The CA refuses p1 → p3")
        press(page, "#inspector button", "Kill")
        assert outcome_of(page, 2) == ("Agreed", 'Decided "hold" after recovery')
        rows = page.texts("#roster tbody tr")
        assert [row[:2] for row in rows if row.endswith("A hold") and "honest" in row] == [
            "p2",
            "p5",
        ]
        assert rows[3].startswith("p4 killed")

        status, result = server.stop()
        wait_for(page, "#notices", "The network has stopped.")
    assert (status, result["recovered_rounds"], result["timing_broken"]) == (0, 1, [])
    events = [(each["event"], each.get("round")) for each in read_events(result["directory"])]
    assert (
        events.index(("opened", 2)) < events.index(("faulted", None)) < events.index(("closed", 2))
    )

    page.open(Path(result["directory"]))  # The report knows in which round p3 was a traitor.
    assert page.text("#gist").startswith("p3 was a traitor.")
    for number, traitors in (("1", []), ("2", ["p3"])):
        page.choose("#round", number)
        assert page.texts("#network .player.traitor text") == traitors


@pytest.mark.parametrize(
    "protocol", ["circular", slow("oral"), slow("recursive"), slow("detectable")]
)
def test_frames_move_and_a_link_is_cut_on_a_phone(page, tmp_path, protocol):
    with served(tmp_path, "--engine=sim", f"--protocol={protocol}") as server:
        open_live(page, server, width_px=360)
        page.script(
            "new MutationObserver(() => window.moved ||= !!document.querySelector('.frame'))"
            ".observe(document.body, { childList: true, subtree: true })"
        )
        order = page.find("#order").get_property("value")  # `detectable` offers only bits.
        page.find("#send").click()
        assert outcome_of(page, 1) == ("Agreed", f'Decided "{order}"')
        assert page.script("return window.moved")
        for deed, cuts in (("Cut", 1), ("Mend", 0)):
            press(page, ".wire", f"{deed} the link between p2 and p3")
            wait_until(lambda cuts=cuts: len(page.texts(".wire .badge")) == cuts)
            assert server.get("status")[1]["cut_links"] == [["p2", "p3"]] * cuts
        assert page.script("return document.documentElement.scrollWidth") <= 360
        text = page.text("main")
        assert [slip for slip in ("undefined", "NaN", "null", "[object") if slip in text] == []
        assert "The link between p2 and p3 is cut" in page.texts("#lines li")
        page.driver.get("about:blank")


@pytest.mark.slow
def test_several_cas_draw_each_session_once_and_one_can_be_killed(page, tmp_path):
    with served(tmp_path, "--set=cas=4", "--set=players=3") as server:
        open_live(page, server)
        press(page, '[data-node="ca1"]')
        press(page, "#inspector button", "Kill")
        wait_for(page, "#lines", "ca1 is killed")
        send(page, "hold")
        assert outcome_of(page, 1) == ("Agreed", 'Decided "hold"')
        assert page.text("#headline .quiet") == "Round 1 under p1 · 6 signatures"
        wait_until(lambda: len(page.texts("#roster .pool")) == 3)
        page.driver.get("about:blank")


@pytest.mark.slow
def test_an_order_stays_text_in_a_page_that_opens_later(page, tmp_path):
    with served(tmp_path, "--engine=sim") as server:
        server.do("submit", order="</script><img src=x>\u202e")
        open_live(page, server)
        assert page.texts("#roster .chip bdi") == ["</script><img src=x>\\u202e"] * 4
        assert page.script("return document.images.length") == 0
        page.driver.get("about:blank")
