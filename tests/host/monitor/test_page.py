"""The page, in headless Chromium."""

import math
import re
from urllib.parse import urlsplit

import support.browser
from playwright.sync_api import expect
from support.link import line
from support.monitor import calm, eventful, play, reserved_port, sampling, watching

from beatwire.host.monitor import Monitor, Port, Replay, serve_page

browser, page = support.browser.browser, support.browser.page

# Notes each label that is drawn, and counts a canvas's pixels that have the live trace's colour.
SPY = """
const write = CanvasRenderingContext2D.prototype.fillText;
window.drawn = new Set();
CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
  drawn.add(`${this.canvas.id || "strip"} ${text}`);
  write.call(this, text, ...place);
};
window.green = (selector) => {
  const canvas = document.querySelector(selector);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const isGreen = (at) => data[at] < 90 && data[at + 1] > 200 && data[at + 2] < 160;
  return data.filter((_, at) => at % 4 === 0 && isGreen(at)).length;
};
"""


def until_page(page, expression):
    page.wait_for_function(f"() => {expression}", polling=100)


def test_a_replayed_v_beat_and_an_alarm_arrive(page):
    monitor = Monitor([Replay(eventful(), 12)], seconds=50)
    page.add_init_script(SPY)
    with serve_page(monitor, port=0, token="a-token-for-this-test") as url:
        page.goto(url)
        expect(page.locator("#veil")).to_contain_text("CONNECTING")
        assert "token" not in page.url
        with monitor:
            alarm = page.locator("#alarms li", has_text="Ventricular tachycardia")
            expect(alarm).to_contain_text("!!!")
            until_page(page, "drawn.has('sweep V') && drawn.has('sweep N')")
            expect(page.locator("#veil")).to_contain_text("ENDED")
        expect(page.locator("#scale")).to_have_text("25 mm/s · 10 mm/mV")
        expect(page.locator("#facts")).to_contain_text("✓ equal")
        v_beats = monitor.summaries()["sim"]["beats"]["V"]
        expect(page.locator("#counts dd").nth(2)).to_have_text(str(v_beats))

        page.reload()
        expect(alarm).to_contain_text("over after")
        page.click("#events button:has-text('Ventricular tachycardia')")
        until_page(page, "drawn.has('strip V') && green('#strip canvas') > 500")
        page.click("#strip >> text=Close")
        page.click("#sound")
        alarm.get_by_text("Acknowledge").click()
        expect(alarm).to_have_count(0)
        assert "vt" not in [alarm["kind"] for alarm in monitor.summaries()["sim"]["alarms"]]
    assert {urlsplit(request).netloc for request in page.requested} == {urlsplit(url).netloc}


def test_stale_data_looks_stale_whether_the_device_or_the_monitor_stops(page):
    muted = [False]
    page.add_init_script(SPY)

    def looks_live():
        expect(page.locator("#rate")).to_have_text(re.compile(r"^\d+$"))
        until_page(page, "green('#sweep') > 100")

    def looks_stale():
        expect(page.locator("#veil")).to_be_visible()
        expect(page.locator("#rate")).to_have_text(re.compile(r"^\D+$"))
        until_page(page, "green('#sweep') === 0")

    with (
        sampling(calm(), 4) as far,
        line(far, to_host=lambda data: b"" if muted[0] else data) as port,
        watching(Port(port)) as (monitor, _),
        reserved_port() as page_port,
    ):
        with serve_page(monitor, port=page_port) as url:
            page.goto(url)
            looks_live()
            muted[0] = True
            looks_stale()
            muted[0] = False
            expect(page.locator("#events")).to_contain_text("Gap in the data")
            looks_live()
        looks_stale()
        expect(page.locator("#offline")).to_be_visible()
        with serve_page(monitor, port=page_port):
            looks_live()


def test_the_paper_runs_at_25_mm_a_second_and_10_mm_a_millivolt(page):
    monitor, _ = play(Replay(calm(), math.inf), seconds=1)
    with serve_page(monitor, port=0) as url:
        page.goto(url)
        width, height = page.evaluate("""async () => {
          const { Paper, sweep } = await import("./paper.js");
          const paper = new Paper(document.createElement("canvas"));
          const points = [];
          paper.fit(800, 200);
          paper.context.lineTo = paper.context.moveTo = (x, y) => points.push([x, y]);
          const stream = { fs: 100, counts_per_mv: 200, has_signal: true };
          const at = (sample) => (sample > 50 ? 200 : 0);
          sweep(paper, { stream, at, pen: () => 101, ring: Array(999), beats: [] }, 0, false);
          return [points.at(-1)[0] - points[0][0], points[0][1] - points.at(-1)[1]];
        }""")
    assert [round(pixels * 25.4 / 96, 3) for pixels in (width, height)] == [25, 10]


def test_the_overview_fits_a_phone_and_names_stay_text(page, tmp_path):
    name = '<img src=x onerror="throw 1"><b>' + "long" * 30
    page.set_viewport_size({"width": 360, "height": 740})
    sources = Replay(eventful(name), math.inf), Port(str(tmp_path / "<i>none"), "spare")
    with watching(*sources) as (monitor, heard), serve_page(monitor, port=0) as url:
        heard.wait("link", state="ended")
        page.goto(url)
        expect(page.locator(".tile .name")).to_have_text([name, "spare"])
        expect(page.locator(".tile .state").first).to_contain_text("!!! Ventricular tachycardia")
        for tile in (1, 0):
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            page.locator(".tile").nth(tile).click()
            if tile:
                expect(page.locator("#veil")).to_contain_text("<i>none")
                expect(page.locator("#alarms li")).to_have_count(1)
                expect(page.locator("#elsewhere")).to_contain_text(name)
            else:
                expect(page.locator("#title")).to_have_text(name)
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            page.click("#back")
            expect(page.locator("#overview")).to_be_visible()
        expect(page.locator("img[src=x]")).to_have_count(0)
