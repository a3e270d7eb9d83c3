"""How soon the dashboard shows a large plan and a large live grid, in headless Chromium without a GPU.

./run python -m benchmarks.dashboard [SCENARIO.json.gz]
"""

import argparse
import gzip
import json
import statistics
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from playwright.sync_api import Browser

from app.examples import synthetic
from tests.dashboard.browser import chromium
from tests.harness import Client, Served

# Runs in the page from its start. Each time is taken after the frame that shows the change.
_WAITING = """
const frame = () => new Promise(resolve => requestAnimationFrame(() => setTimeout(resolve)));
const until = async check => { while (!check()) await frame(); await frame(); return performance.now(); };
"""
_MEASURE = """
const feeder = () => document.querySelector(".reading");
window.timings = (async () => {
    const answer = await until(() => document.querySelector(".headline"));
    const whole = await until(() => /Voltage\\d/.test(feeder()?.textContent));
    const steps = [];
    for (let slot = 0; slot < 20; slot++) {
        const [slider, before, started] = [document.querySelector("#time"), feeder().firstChild, performance.now()];
        slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
        slider.dispatchEvent(new Event("input"));
        steps.push(await until(() => feeder().firstChild !== before) - started);
    }
    return [answer, whole, steps.sort((a, b) => a - b)[10]];
})();
"""
_FIGURES = ("The answer on screen", "Every chart on screen", "A step of the time slider")
_MEASURE_LIVE = """
window.timings = (async () => {
    const shown = selector => until(() => document.querySelector(selector));
    const times = [await shown(".plugs td"), await shown(".uplot")];
    const calls = path => performance.getEntriesByType("resource").filter(each => each.name.includes(path));
    return [...times, ...["/live?", "/live/day"].map(path => calls(path)[0].duration)];
})();
"""
_LIVE_FIGURES = ("Live view: the plugs on screen", "Live view: the day on screen", "GET /live", "GET /live/day")
_SESSIONS, _CALLS = 2000, 12


def dispatch_a_day(client: Client, scenario: dict) -> None:
    """Every two hours, a tenth of the vehicles make way for others."""
    grid, start = scenario["grid"], datetime.fromisoformat(scenario["forecast"]["start"])
    client.put("/v1/grids/live", json=grid).raise_for_status()
    client.put("/v1/grids/live/dispatching", json={"replan_minutes": None}).raise_for_status()
    stations = [station["id"] for station in grid["stations"]]
    for call in range(_CALLS + 1):
        numbers = range(call * _SESSIONS // 10, call * _SESSIONS // 10 + _SESSIONS)
        sessions = [
            {"id": f"v{n}", "station": stations[n % len(stations)], "power_kw": 1, "energy_kwh": 30} for n in numbers
        ]
        body = {"at": (start + timedelta(minutes=119 * call)).isoformat(), "sessions": sessions}
        client.post("/v1/grids/live/dispatch", json=body).raise_for_status()


def visit(browser: Browser, url: str, script: str) -> list[float]:
    """Milliseconds, with an empty cache."""
    with browser.new_context(viewport={"width": 1440, "height": 900}) as context:
        page = context.new_page()
        page.add_init_script(_WAITING + script)
        page.goto(url)
        return page.evaluate("timings")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", type=Path, help="default: a generated town of 10,000 buses")
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    if options.scenario:
        body = options.scenario.read_bytes()
    else:
        body = json.dumps(synthetic(buses=10_000, stations=400, requests=10_000, slots=96)).encode()

    with tempfile.TemporaryDirectory() as folder, Served(Path(folder), workers=1) as served, chromium() as browser:
        with Client(served.url) as client:
            job = client.ended(client.post("/v1/jobs", content=body).raise_for_status().json()["id"], 170)
            dispatch_a_day(client, json.loads(gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body))
        assert job["status"] == "succeeded", job["error"]
        pages = (f"jobs/{job['id']}", _MEASURE), ("live/live", _MEASURE_LIVE)
        runs = [
            [ms for path, script in pages for ms in visit(browser, f"{served.url}/#/{path}", script)]
            for _ in range(options.runs)
        ]
    for name, values in zip(_FIGURES + _LIVE_FIGURES, zip(*runs, strict=True), strict=True):
        print(f"{name}: median {statistics.median(values):.0f} ms, worst {max(values):.0f} ms")


if __name__ == "__main__":
    main()
