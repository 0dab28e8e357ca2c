"""The comparison as a bar chart, in SVG."""

import math

LEFT, TOP, ROW, WIDTH = 110, 46, 26, 520
LOWEST, HIGHEST = 0.25, 32


def x_of(ratio):
    ratio = min(max(ratio, LOWEST), HIGHEST)
    return round(LEFT + WIDTH * math.log(ratio / LOWEST) / math.log(HIGHEST / LOWEST), 1)


def text(x, y, words, anchor="start"):
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{words}</text>'


def line(x, top, bottom, colour, width=1):
    return f'<path d="M{x} {top}V{bottom}" stroke="{colour}" stroke-width="{width}"/>'


def plot_ratios(ratios, goals):
    """Bars grow from 1× on a logarithmic scale, and a tick marks each goal."""
    bottom = TOP + ROW * len(ratios)
    parts = [text(LEFT, 22, "Varve's speed over the better peer's; the tick is the goal")]
    for power in range(int(math.log2(LOWEST)), int(math.log2(HIGHEST)) + 1):
        x = x_of(2**power)
        parts += [line(x, TOP - 6, bottom, "#ddd" if power else "#555"),
                  text(x, bottom + 18, f"{2**power:g}×", "middle")]
    for row, (workload, ratio) in enumerate(ratios.items()):
        y = TOP + ROW * row
        start, end = sorted([x_of(1), x_of(ratio)])
        colour = "#2a7f62" if ratio >= goals[workload] else "#c9822b"
        parts += [
            text(LEFT - 10, y + 14, workload, "end"),
            f'<rect x="{start}" y="{y + 2}" width="{end - start:.1f}" height="16" '
            f'fill="{colour}"/>',
            line(x_of(goals[workload]), y - 1, y + 21, "#111", 2),
            text(LEFT + WIDTH + 60, y + 14, f"{ratio:.2f}×", "end"),
        ]
    return (f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + WIDTH + 75}" '
            f'height="{bottom + 30}" font-family="sans-serif" font-size="13">\n'
            '<rect width="100%" height="100%" fill="#fff"/>\n' + "\n".join(parts) + "\n</svg>\n")
