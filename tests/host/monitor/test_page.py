"""The page, in headless Chromium."""

import math
import re
from urllib.parse import urlsplit

import pytest
import support.browser
from playwright.sync_api import expect
from support.link import line, until
from support.monitor import calm, eventful, play, reserved_port, sampling, watching

from beatwire.host.monitor import Monitor, Port, Replay, serve_page
from beatwire.recordings import simulate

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


each_width = pytest.mark.parametrize("width", [1280, 360], ids=["desktop", "phone"])


def within_the_screen(page, locator):
    expect(locator).to_be_in_viewport(ratio=0.99)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@each_width
def test_a_replay_is_marked_and_has_no_time_of_day(page, width):
    page.set_viewport_size({"width": width, "height": 740})
    with (
        watching(Replay(eventful(), math.inf), Port("/none", "anna")) as (monitor, heard),
        serve_page(monitor, port=0) as url,
    ):
        heard.wait("link", state="ended")
        page.goto(url)
        expect(page.locator(".tile .badge:visible")).to_have_count(1)
        page.locator(".tile", has=page.locator(".badge:visible")).click()
        within_the_screen(page, page.locator("#replay"))
        expect(page.locator("#clock")).to_have_text("0:01:00 into the recording")
        expect(page.locator("#alarms li").first).to_contain_text(re.compile("replay 0:00:(29|30)"))
        assert "Replay" in page.title()
        page.goto(f"{url}#anna")
        expect(page.locator("#replay")).to_be_hidden()


@each_width
def test_the_gravest_alarm_shows_and_the_rest_are_counted(page, width):
    page.set_viewport_size({"width": width, "height": 740})
    monitor = Monitor([Port("/none", "anna")])
    channel, rows = monitor.channels["anna"], page.locator("#alarms li")
    lesser = ("vt", "af", "pause", "bigeminy", "trigeminy", "lead_off", "unreadable", "parity")
    for kind in ("asystole", *lesser):
        channel.set_fault(kind, "")
    with serve_page(monitor, port=0) as url:
        page.goto(url)
        expect(rows.first).to_contain_text("Asystole")
        expect(page.locator("#more-alarms")).to_contain_text(f"{9 - rows.count()} more")
        for shown in (*rows.all(), page.locator("#more-alarms"), page.locator("#acknowledge-all")):
            within_the_screen(page, shown)
        rows.first.get_by_text("Acknowledge").click()
        expect(rows.nth(1)).to_contain_text("Asystole")
        page.click("#more-alarms")
        expect(rows).to_have_count(9)
        page.click("#more-alarms")
        page.click("#acknowledge-all")
        expect(page.locator("#acknowledge-all")).to_be_hidden()
        assert all(alarm["acknowledged"] for alarm in channel.summary()["alarms"])


@each_width
def test_the_trend_leads_to_the_recorded_ecg_where_calipers_measure(page, width, tmp_path):
    page.set_viewport_size({"width": width, "height": 740})
    page.add_init_script(SPY)
    scenes = [(100, 130, "vt")]
    recording = simulate(500, s_share=0, v_share=0, episodes=scenes).recording
    monitor, _ = play(Replay(recording, math.inf), record=tmp_path)
    with serve_page(monitor, port=0) as url:
        page.goto(url)
        expect(page.locator("#chart")).to_contain_text("Ventricular tachycardia")
        page.click("#freeze")
        expect(page.locator("#review-time")).to_contain_text(re.compile("from 0:0[78]"))
        newest = page.inner_text("#review-time")
        page.get_by_label("Earlier", exact=True).click()
        expect(page.locator("#review-time")).not_to_have_text(newest)
        assert not page.evaluate("drawn.has('sweep V')")

        page.locator("#chart").scroll_into_view_if_needed()
        lane = page.locator("#chart .lane.high").first.bounding_box()
        page.mouse.click(lane["x"] + lane["width"] / 2, lane["y"] + 3)
        until_page(page, "drawn.has('sweep V') && green('#sweep') > 300")
        within_the_screen(page, page.locator("#review"))
        paper, millimetre = page.locator("#sweep").bounding_box(), 96 / 25.4
        page.mouse.move(x := paper["x"] + 50, y := paper["y"] + 100)
        page.mouse.down()
        page.mouse.move(x + 20 * millimetre, y - 10 * millimetre)
        page.mouse.up()
        ms, bpm, mv = map(
            float,
            re.findall(
                r"[\d.]+", until(lambda: "bpm" in (text := page.inner_text("#calipers")) and text)
            ),
        )
        assert (ms, bpm, mv) == pytest.approx((800, 75, 1), rel=0.03)
        page.click("#freeze")
        expect(page.locator("#review")).to_be_hidden()
