"""Draws cost against size as SVG, both axes logarithmic."""

from math import ceil, floor, log10

SERIES = {
    "change one": "#c0392b",
    "change one by commit": "#d68910",
    "get one": "#1e8449",
    "get-config of all": "#2471a3",
    "load": "#6c3483",
}
LEFT, RIGHT, TOP, BOTTOM = 80, 520, 20, 380


def plot(results: dict[str, dict[str, float]]) -> str:
    lines = {
        (server, name): [
            (log10(int(title.split()[1])), log10(figures[name]))
            for title, figures in results.items()
            if title.startswith(server)
        ]
        for server in ("tinct", "other")
        for name in SERIES
    }
    sizes, times = zip(*(point for points in lines.values() for point in points), strict=True)
    columns = range(floor(min(sizes)), floor(max(sizes)) + 1)
    rows = range(floor(min(times)), ceil(max(times)) + 1)

    def x(size: float) -> float:
        return round(
            LEFT + (size - columns[0]) / max(max(sizes) - columns[0], 1) * (RIGHT - LEFT), 1
        )

    def y(time: float) -> float:
        return round(BOTTOM - (time - rows[0]) / (rows[-1] - rows[0]) * (BOTTOM - TOP), 1)

    def label(
        left: float, top: float, text: str, anchor: str = "start", color: str = "#333"
    ) -> str:
        return f'<text x="{left}" y="{top}" text-anchor="{anchor}" fill="{color}">{text}</text>'

    parts = ['<rect width="720" height="430" fill="white"/>']
    for size in columns:
        parts.append(f'<path d="M{x(size)} {TOP}V{BOTTOM}" stroke="#ddd"/>')
        parts.append(label(x(size), BOTTOM + 18, f"{10**size:,}", "middle"))
    for time in rows:
        text = f"{10 ** (time - 3)} s" if time >= 3 else f"{10**time:g} ms"
        parts.append(f'<path d="M{LEFT} {y(time)}H{RIGHT}" stroke="#ddd"/>')
        parts.append(label(LEFT - 8, y(time) + 4, text, "end"))
    for (server, name), points in lines.items():
        places = " ".join(f"{x(size)},{y(time)}" for size, time in points)
        style = f'stroke="{SERIES[name]}" stroke-width="2"'
        dashes = ' stroke-dasharray="5 4"' * (server == "other")
        parts.append(f'<polyline points="{places}" fill="none" {style}{dashes}/>')
    legend = [*SERIES.items(), ("solid: tinct", "#333"), ("dashed: the other server", "#333")]
    parts += [
        label(RIGHT + 30, TOP + 20 * at, name, color=color)
        for at, (name, color) in enumerate(legend, 1)
    ]
    parts.append(label((LEFT + RIGHT) / 2, BOTTOM + 40, "tunnels", "middle"))
    font = 'font-family="sans-serif" font-size="13"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 430" {font}>'
    return "\n".join([start, *parts, "</svg>\n"])
