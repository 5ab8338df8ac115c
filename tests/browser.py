"""Headless Chromium, with every console message and request recorded."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def opened(path, width=1300, unfold=True):
    """The page, unfolded unless told otherwise. On leaving, it must have logged nothing and fetched nothing."""
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program, args=_QUIET).new_page(
            viewport={"width": width, "height": 900}
        )
        problems, requests = [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        if unfold:
            page.get_by_role("button", name="Unfold all").click()
        yield page
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not problems
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
