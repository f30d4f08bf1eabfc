"""How soon the editor opens, shows a strip and follows an edit, on a day's Holter. Needs Linux."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.speed import run, write_holter
from evaluation.common import print_table

REPEATS = 10
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _ask(address: str, body: object = None) -> dict:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(address, data, {"Content-Type": "application/json"})
    with _DIRECT.open(request) as response:
        return json.load(response)


def _times(api: str, seconds: int) -> dict[str, list[float]]:
    """Make the requests that the page would, and return what each kind took."""
    taken = defaultdict(list)
    for item, centre in enumerate(np.random.default_rng(0).uniform(0, seconds, REPEATS)):
        item %= _ask(f"{api}/0/queue")["count"]
        clock = [time.perf_counter()]
        _ask(f"{api}/{item}/signal?centre_s={centre}")
        clock.append(time.perf_counter())
        view = _ask(f"{api}/{item}/view")
        clock.append(time.perf_counter())
        to_s = view["marks"]["t_end"]["own_s"] + 0.01
        edit = {"action": "t_end", "beat_s": view["beat_s"], "to_s": to_s}
        _ask(f"{api}/{item}/edit", {"revision": view["revision"], "edit": edit})
        _ask(f"{api}/{item}/view")
        _ask(f"{api}/{item}/signal?centre_s={centre}")
        clock.append(time.perf_counter())
        _ask(f"{api}/{item}/trend")
        taken["Any 10 s of signal"].append(clock[1] - clock[0])
        taken["A group"].append(clock[2] - clock[1])
        taken["An edit saved, and its marks shown"].append(clock[3] - clock[2])
        taken["The same, with the new fit and plots"].append(time.perf_counter() - clock[2])
    return taken


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--leads", type=int, choices=[3, 12], default=3)
    args = parser.parse_args()
    seconds = round(3600 * args.hours)
    with tempfile.TemporaryDirectory() as folder:
        header = write_holter(Path(folder, "day.hea"), seconds, args.leads)
        analysed = run("ecgqt", "analyze", header, "--out", Path(folder, "analysed"))
        command = [sys.executable, "-m", "ecgqt", "review", header, "--out", folder]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = next(line.strip() for line in server.stdout if "http://" in line)
                api = address.replace("?token=", "") + "/api"
                for part in ("queue", "view", "signal?centre_s=0", "trend"):
                    _ask(f"{api}/0/{part}")
                opened = time.perf_counter() - start
                taken = _times(api, seconds)
                status = Path(f"/proc/{server.pid}/status").read_text()
            finally:
                server.kill()
    rows = [[name, f"{np.median(t):.2f}", f"{max(t):.2f}"] for name, t in taken.items()]
    print_table(["", "Median, s", "Longest, s"], rows)
    peak_mb = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
    print(
        f"Opens in {opened:.1f} s; analyze takes {analysed.seconds:.1f} s. Peak {peak_mb:.0f} MB."
    )


if __name__ == "__main__":
    main()
