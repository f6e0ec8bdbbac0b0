"""Turns the benchmarks' results into the table and the chart of docs/performance.md.

    python3 benches/chart.py [FOLDER...]

Each folder holds one run's results, as the benchmarks leave them in target/tmp/results, which is
the default. With several, a row shows the run with the median ratio.
"""

import re
import sys
from collections import defaultdict
from html import escape
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
# The kinds of work that are shown. The benchmarks print more.
WORKS = [
    "Sign a GET",
    "Sign a GET by host",
    "Sign a GET with SigV4a",
    "Presign a GET",
    "Sign a 3 KiB event",
    "Signed chunks, 1 MiB frames",
    "Signed chunks, trickling 4 KiB frames",
    "Unsigned chunks, CRC64NVME",
    "50,000 PUTs of 1 KiB; TLS, 90 MB/s a connection",
    "Upload 30 MiB, near",
    "Upload 100 MiB, near",
    "Upload 100 MiB, far",
    "Upload 1 GiB, far",
    "Upload 1 GiB, near, one response 10 s late",
    "Upload 1 GiB, near, one connection 100 times slower",
    "Download 100 MiB, near",
    "Download 1 GiB, near",
    "Download 1 GiB, far",
    "Download 1 GiB, near, one connection 100 times slower",
    "Download 10,000 objects of 64 KiB, near",
    "Download 10,000 objects of 64 KiB; TLS, 90 MB/s a connection",
    "Upload in parts, CRC64NVME; TLS, 90 MB/s a connection",
    "Upload in parts, signed; TLS, 90 MB/s a connection",
    "Upload from a pipe, signed; TLS, 90 MB/s a connection",
    "Upload through write_all, signed; TLS, 90 MB/s a connection",
    "Upload through write_bytes, signed; TLS, 90 MB/s a connection",
    "Upload 10,000 files of 64 KiB; TLS, 90 MB/s a connection",
    "Upload 2,000 files of 900 KiB; TLS, 90 MB/s a connection",
    "Upload 40 files of 100 MiB; TLS, 90 MB/s a connection",
    "Upload in parts, CRC64NVME; TLS, no cap",
    "Upload in one PUT, signed; TLS, no cap",
    "Upload in one PUT, signed; plain HTTP, no cap",
]


class Row(NamedTuple):
    ratio: float
    work: str
    ours: str
    peer: str
    theirs: str


Samples = list[Row]  # of one comparison, sorted by ratio


class Work(NamedTuple):
    peer: Samples  # the fastest; empty if there is none
    limit: Samples


def median(rows: Samples) -> Row:
    return rows[(len(rows) - 1) // 2]


def read(folders: list[Path]) -> list[Work]:
    samples: dict[str, dict[str, Samples]] = defaultdict(lambda: defaultdict(list))
    for file in (file for folder in folders for file in folder.glob("*.tsv")):
        for line in file.read_text().splitlines():
            work, ours, peer, theirs, ratio = line.split("\t")
            samples[work][peer].append(Row(float(ratio), work, ours, peer, theirs))
    if missing := [work for work in WORKS if work not in samples]:
        sys.exit(f"no results for {missing[0]!r}; run `cargo bench` and benches/peers/run first")

    def fastest(work: str, is_limit: bool) -> Samples:
        found = (sorted(rows) for peer, rows in samples[work].items() if peer.startswith("limit") == is_limit)
        return min(found, key=median, default=[])

    return [Work(fastest(work, False), fastest(work, True)) for work in WORKS]


def table(works: list[Work]) -> str:
    lines = ["| Work | Ours | Fastest peer | Ratio | Limit | Ratio |", "|---|--:|---|--:|---|--:|"]
    for peer, limit in works:
        row = median(peer or limit)
        cells = [row.work, row.ours]
        cells += [row.peer, f"{row.ratio:.2f}"] if peer else [""] * 2
        cells += [median(limit).peer.removeprefix("limit: "), f"{median(limit).ratio:.2f}"] if limit else [""] * 2
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def chart(works: list[Work]) -> str:
    """A bar for each kind of work, against its fastest peer."""
    bars = [median(work.peer) for work in works if work.peer]
    left, unit, step, top = 420, 48, 24, 44
    bottom = top + step * len(bars)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="1040" height="{bottom + 14}" font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{left}" y="24" font-weight="bold">Times as fast as the fastest peer (the line is 1)</text>',
    ]
    for index, bar in enumerate(bars):
        y, width = top + step * index, round(bar.ratio * unit)
        parts += [
            f'<text x="{left - 8}" y="{y + 13}" text-anchor="end">{escape(bar.work)}</text>',
            f'<rect x="{left}" y="{y}" width="{width}" height="17" fill="#3973ac"/>',
            f'<text x="{left + max(width, unit) + 6}" y="{y + 13}">{bar.ratio:.2f} <tspan fill="#666">{escape(bar.peer)}</tspan></text>',
        ]
    parts += [f'<path d="M{left + unit} {top - 6}V{bottom}" stroke="black"/>', "</svg>\n"]
    return "\n".join(parts)


if __name__ == "__main__":
    results = read([Path(name) for name in sys.argv[1:]] or [ROOT / "target/tmp/results"])
    page = ROOT / "docs/performance.md"
    page.write_text(re.sub(r"(?m)^\| Work \|.*(\n\|.*)*", lambda _: table(results), page.read_text(), count=1))
    (ROOT / "docs/performance.svg").write_text(chart(results))
