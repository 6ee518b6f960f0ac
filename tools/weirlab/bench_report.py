"""Samples of several contenders, as a table on the terminal and as JSON and a chart in the build folder."""

import json
from collections import defaultdict
from statistics import median

from .bench_lab import summary
from .host import BUILD


class Report:
    def __init__(self, name: str) -> None:
        self.name = name
        self.samples: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, measure: str, contender: str, value: float) -> None:
        self.samples[measure][contender].append(value)

    def median(self, measure: str, contender: str) -> float:
        return median(self.samples[measure][contender])

    def finish(self, ratios: dict[str, float]) -> None:
        for measure, contenders in self.samples.items():
            print(f"  {measure}")
            for contender, values in contenders.items():
                print(f"    {contender:<26} {summary(values, 0)}")
        for name, ratio in ratios.items():
            print(f"  {ratio:6.2f}  {name}")
        stem = BUILD / "bench" / self.name
        stem.parent.mkdir(exist_ok=True)
        stem.with_suffix(".json").write_text(json.dumps({"samples": self.samples, "ratios": ratios}, indent=2))
        stem.with_suffix(".svg").write_text(self._chart())
        print(f"  See {stem}.svg and .json")

    def _chart(self) -> str:
        """A bar for each median, and a line for its range. Each measure has its own scale."""
        parts, top = [], 0
        for measure, contenders in self.samples.items():
            top += 32
            parts.append(f'<text x="10" y="{top}" font-weight="bold">{measure}</text>')
            scale = 400 / max(1.0, *(max(values) for values in contenders.values()))
            for contender, values in contenders.items():
                top += 20
                colour = "#2166ac" if contender.startswith("Weir") else "#aaa"
                left, right = 190 + min(values) * scale, 190 + max(values) * scale
                parts += [
                    f'<text x="182" y="{top}" text-anchor="end">{contender}</text>',
                    f'<rect x="190" y="{top - 12}" width="{median(values) * scale:.1f}" height="15" fill="{colour}"/>',
                    f'<path d="M{left:.1f} {top - 4.5}H{right:.1f}" stroke="#000"/>',
                    f'<text x="{right + 6:.1f}" y="{top}">{median(values):,.0f}</text>',
                ]
        size = f'width="680" height="{top + 16}"'
        head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
        return "\n".join([head, f'<rect {size} fill="#fff"/>', *parts, "</svg>\n"])
