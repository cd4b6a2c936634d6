"""The report of a run with several CAs, or with a corrupt one."""


def test_each_cas_vote_on_a_session_is_shown(run, page):
    page.open(run("four-cas"))
    assert page.texts(".votes li") == [
        "ca1 ✕ signature",
        "ca2 is corrupt: its word is left out",
        "ca3 ✕ signature",
        "ca4 ✕ signature",
    ]
    assert page.text(".judgement").startswith("✕ The CAs do not certify it.")
    page.find("#next").click()
    assert page.texts(".votes li")[0] == "ca1 ✓ valid"
    assert page.find(".service.traitor").get_attribute("data-node") == "ca2"


def test_the_page_takes_no_word_of_a_corrupt_ca_that_is_alone(run, page):
    page.open(run("corrupt-ca"))
    text = page.text("body")
    assert "Only a CA reports them, and none is honest." in text
    assert "The CA accepted" not in text
