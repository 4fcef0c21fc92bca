"""Pages in headless Chromium. Every page must run with no error in its console, and ask for nothing but itself."""

import shutil

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
_PIXEL = """([figure, x, y]) => {
    const view = Bokeh.index.get_one(eval(figure)), box = view.canvas_view.el.getBoundingClientRect();
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
}"""


class Reader:
    """Works a page with the mouse. A figure is named by a JavaScript expression."""

    def __init__(self, page):
        self.page, self.read = page, page.evaluate

    def settle(self):
        self.read(
            "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(done, 80))))"
        )

    def show(self, view):
        self.page.locator(f"[data-view={view}]").first.evaluate("(part) => part.scrollIntoView()")
        self.page.wait_for_timeout(400)  # the wheel scrolls, and does not zoom, while the page is moving

    def point_at(self, figure, x, y, steps=2):
        self.page.mouse.move(*self.read(_PIXEL, [figure, float(x), float(y)]), steps=steps)
        self.settle()

    def drag(self, figure, start, end):
        self.point_at(figure, *start)
        self.page.mouse.down()
        self.point_at(figure, *end, steps=5)
        self.page.mouse.up()
        self.settle()

    def wheel(self, clicks):
        for _ in range(abs(clicks)):
            self.page.mouse.wheel(0, -120 if clicks > 0 else 120)
            self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()
        self.settle()

    def tooltip(self):
        return self.page.locator(".bk-Tooltip .figures").first.inner_text()


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="pages are tested with the package playwright")
    with playwright.sync_playwright() as driver:
        try:
            started = driver.chromium.launch(executable_path=next(filter(None, map(shutil.which, _NAMES)), None))
        except playwright.Error as error:
            pytest.skip(f"no Chromium starts. Install one, as with `playwright install chromium`: {error.message[:80]}")
        yield started
        started.close()


@pytest.fixture
def open_page(browser):
    faults, context = [], browser.new_context(viewport={"width": 1000, "height": 900}, offline=True)
    context.set_default_timeout(20_000)

    def opened(path):
        page = context.new_page()
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda ask: ask.url.startswith(("data:", path.as_uri())) or faults.append(ask.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        assert page.evaluate("document.documentElement.scrollWidth") <= 1000
        return Reader(page)

    yield opened
    context.close()
    assert not faults
