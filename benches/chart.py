"""Turns the benchmarks' results into the table and the chart of docs/performance.md.

    python3 benches/chart.py [FOLDER...]

Each folder holds one run's results, as the benchmarks leave them in target/tmp/results, which is
the default. With several, a row shows the run with the median ratio, and the range of all.
"""

import re
import sys
from collections import defaultdict
from html import escape
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
ORDER = ["Sign a GET", "Presign", "Sign a 3", "Signed chunks", "Unsigned", "Upload", "Build"]


class Row(NamedTuple):
    ratio: float
    work: str
    ours: str
    peer: str
    theirs: str


def read(folders: list[Path]) -> list[list[Row]]:
    """Returns each comparison's samples, sorted by ratio."""
    samples: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for file in (file for folder in folders for file in sorted(folder.glob("*.tsv"), reverse=True)):
        for line in file.read_text().splitlines():
            work, ours, peer, theirs, ratio = line.split("\t")
            samples[work, peer].append(Row(float(ratio), work, ours, peer, theirs))
    works = list(dict.fromkeys(work for work, _ in samples))

    def place(key: tuple[str, str]) -> tuple[int, int, bool]:
        group = next(index for index, start in enumerate(ORDER) if key[0].startswith(start))
        return group, works.index(key[0]), key[1].startswith("limit")

    return [sorted(samples[key]) for key in sorted(samples, key=place)]


def median(rows: list[Row]) -> Row:
    return rows[(len(rows) - 1) // 2]


def table(comparisons: list[list[Row]]) -> str:
    lines = ["| Work | Beside | Ours | Theirs | Ratio | Range |", "|---|---|--:|--:|--:|--:|"]
    previous = ""
    for rows in comparisons:
        row = median(rows)
        work, previous = "" if row.work == previous else row.work, row.work
        span = f"{rows[0].ratio:.2f}–{rows[-1].ratio:.2f}"
        lines.append(f"| {work} | {row.peer} | {row.ours} | {row.theirs} | {row.ratio:.2f} | {span} |")
    return "\n".join(lines)


def chart(comparisons: list[list[Row]]) -> str:
    """A bar for each kind of work, against its fastest peer."""
    rows = [row for row in map(median, comparisons) if row.peer.startswith(("aws-", "reqsign"))]
    works = dict.fromkeys(row.work for row in rows)
    bars = [min(row for row in rows if row.work == work) for work in works]
    left, unit, step, top = 350, 70, 24, 44
    bottom = top + step * len(bars)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="920" height="{bottom + 14}" font-family="sans-serif" font-size="13">',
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
    if not results:
        sys.exit("no results; run `cargo bench` first")
    page = ROOT / "docs/performance.md"
    page.write_text(re.sub(r"(?m)^\| Work \|.*(\n\|.*)*", lambda _: table(results), page.read_text(), count=1))
    (ROOT / "docs/performance.svg").write_text(chart(results))
