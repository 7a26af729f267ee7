import pytest

from d2demu.runs import run, viewer


@pytest.mark.slow
def test_the_viewer_works_in_the_frame_that_a_notebook_gets(page, tmp_path):
    phones = {"count": 5, "cache": 2, "request_every": 1}
    result = run(
        {"duration": 5, "library": {"files": 6}, "groups": {"phones": phones, "cell": {"role": "base_station"}}}
    )
    (tmp_path / "notebook.html").write_text(viewer(result)._repr_html_(), "utf-8")
    page.goto((tmp_path / "notebook.html").as_uri())
    frame = page.frames[1]
    frame.get_by_text("phones").first.wait_for()
    frame.evaluate("location.hash = 'agent=2'")
    frame.get_by_text("Agent 2").first.wait_for()
    frame.locator("input[type=range]").first.press("End")
    frame.wait_for_url(lambda url: "t=" in url)
    assert frame.evaluate("window.origin") == "null"
