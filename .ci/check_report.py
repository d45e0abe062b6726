"""Opens reports in Chromium at a phone's size: `python .ci/check_report.py [PAGE ...]`.

With every fold open, nothing may reach past the screen, scroll sideways or leave its plot, and the
warnings must begin on the first screen. Set CHROMIUM if the browser is not on the path.
"""

import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dynmpe
from dynmpe.kernels import Jump, Shift

WIDTH, HEIGHT = 390, 844
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)
# A report allows no script of its own, so each is measured from outside, in a frame.
MEASURE = """
function faultsOf(frame) {
  const page = frame.contentDocument, faults = [];
  const name = each => `<${each.tagName}> ${each.textContent.trim().slice(0, 40)}`;
  const warnings = page.getElementById("warnings");
  if (!warnings || warnings.getBoundingClientRect().top + 50 > frame.clientHeight)
    faults.push("the warnings are below the first screen");
  page.querySelectorAll("details").forEach(fold => fold.open = true);
  for (const each of page.querySelectorAll("body *")) {
    const box = each.getBoundingClientRect();
    if (box.left < -0.5 || box.right > frame.clientWidth + 0.5)
      faults.push(`off the screen: ${name(each)}`);
    else if (each.clientWidth && each.scrollWidth > each.clientWidth + 1)
      faults.push(`wider than its box: ${name(each)}`);
  }
  for (const image of page.images) {
    const holder = document.body.appendChild(document.createElement("div"));
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), each => each.charCodeAt(0));
    holder.innerHTML = new TextDecoder().decode(bytes);
    const plot = holder.querySelector("svg").getBoundingClientRect();
    for (const label of holder.querySelectorAll("text")) {
      const box = label.getBoundingClientRect();
      const margins = [box.left - plot.left, plot.right - box.right, box.top - plot.top,
                       plot.bottom - box.bottom];
      if (Math.min(...margins) < -2) faults.push(`outside its plot: ${name(label)}`);
    }
  }
  return faults;
}
onload = () => {
  const faults = [...document.querySelectorAll("iframe")].map(faultsOf);
  document.body.textContent = "FAULTS " + JSON.stringify(faults);
};
"""
# The check must notice each of these, or its silence about the reports means nothing.
BROKEN = (
    '<p style="width: 500px">wide</p><p style="overflow: hidden; white-space: nowrap">'
    f"{'clipped ' * 30}</p>"
    '<img src="data:image/svg+xml;base64,{plot}">'
    '<p id="warnings" style="margin-top: 900px">late</p>'
)
BROKEN_PLOT = b'<svg width="50" height="50"><text x="30" y="20">runs over the edge</text></svg>'


def write_reports(folder: Path) -> list[Path]:
    """Staged, pooled and discrete, with long names, dates, large numbers and warnings."""
    rng = np.random.default_rng(0)
    units, weeks = 300, 40
    visits, noise, chance = rng.normal(size=(3, units * weeks))
    price, coupon = 20 + visits + noise, rng.random(units * weeks) < 0.3
    long_name = "net_revenue_after_returns_and_discounts_in_local_currency"
    log = pd.DataFrame(
        {
            "customer": np.repeat(np.arange(units), weeks),
            "week": np.tile(pd.date_range("2024-01-01", periods=weeks, freq="7D"), units),
            "region": np.repeat(
                rng.choice(["north", "Mecklenburg-Western Pomerania and Brandenburg"], units), weeks
            ),
            "visits": visits,
            "price": price,
            "coupon": np.where(coupon, "sent", "none"),
            long_name: 1e8 * (50 - price + visits + coupon + chance),
            "log_price": np.log(price),
            "log_sales": 9 - 2 * np.log(price) + chance / 10,
        }
    )
    cases: dict[str, Any] = {
        "staged": (Shift(relative=True), "price", long_name, {"horizon": 14, "cluster": "zone"}),
        "pooled": (Shift(), "log_price", "log_sales", {"pooled": True}),
        "pooled-large": (Shift(relative=True), "price", long_name, {"pooled": True}),
        "discrete": (Jump(to="sent"), "coupon", long_name, {"horizon": 3}),
    }
    roles: dict[str, Any] = {"unit": "customer", "time": "week", "covariates": ["visits", "region"]}
    log["zone"] = log["customer"] % 12
    for name, (kernel, action, outcome, layout) in cases.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dynmpe.AssumptionWarning)
            panel = dynmpe.Panel.from_long(log, action=action, outcome=outcome, **roles, **layout)
            result = dynmpe.estimate(panel, kernel, "linear", folds=2, history=2, n_jobs=1)
        result.report(folder / f"{name}.html", groups=["region"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dynmpe.AssumptionWarning)
        panel = dynmpe.Panel.from_long(log, action="price", outcome=long_name, horizon=2, **roles)
        curve = dynmpe.estimate_change(panel, sizes=[-0.3, 0.3, 4], learner="linear", folds=2)
        asked = dynmpe.ask(log, action="price", outcome=long_name, learner="linear", **roles)
    curve.report(folder / "curve.html")
    asked.report(folder / "asked.html")
    return [folder / f"{name}.html" for name in (*cases, "curve", "asked")]


def faults_of(pages: list[str], folder: Path) -> list[list[str]]:
    browser = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        sys.exit("Chromium is not on the path. Install it, or set CHROMIUM to where it is.")
    style = f"width: {WIDTH}px; height: {HEIGHT}px; border: 0"
    frames = (f'<iframe style="{style}" srcdoc="{html.escape(page)}"></iframe>' for page in pages)
    harness = folder / "harness.html"
    harness.write_text(
        f'<!doctype html><meta charset="utf-8"><script>{MEASURE}</script>{"".join(frames)}', "utf-8"
    )
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium will not start otherwise
    options = [*QUIET.split(), *["--no-sandbox"] * as_root, f"--user-data-dir={folder / 'profile'}"]
    command = [browser, *options, "--dump-dom", harness.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)
    if not (found := re.search(r"<body>FAULTS (.*)</body>", done.stdout, re.DOTALL)):
        sys.exit(f"Chromium measured nothing:\n{done.stderr[-2000:]}")
    return json.loads(html.unescape(found[1]))


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        paths = [Path(argument) for argument in arguments] or write_reports(Path(scratch))
        broken = BROKEN.replace("{plot}", base64.b64encode(BROKEN_PLOT).decode())
        pages = [broken, *(path.read_text("utf-8") for path in paths)]
        planted, *found = faults_of(pages, Path(scratch))
    if len({fault.partition(":")[0] for fault in planted}) != 4:
        sys.exit(f"Of the four faults of a broken page, the check saw only {planted}.")
    for path, faults in zip(paths, found, strict=True):
        print(f"{path.name}: {'; '.join(faults) or f'fits {WIDTH} by {HEIGHT} pixels'}")
    return int(any(found))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
