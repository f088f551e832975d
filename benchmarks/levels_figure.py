"""Draw docs/images/levels.png: two and four levels on the paper's link, for the same molecules a bit."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import molstream
from pipeline.views.figures import BLACK, BLUE, GREY, VERMILION, new_figure, save_figure

FIGURE = Path(__file__).parents[1] / "docs/images/levels.png"
RECEIVERS = ("fse:threshold=best", "dfsd")
MOLECULES_PER_BIT = (10_000, 20_000, 40_000, 70_000, 100_000, 140_000)
LINKS: dict[str, tuple[dict[str, Any], str, str]] = {
    "2 levels, 10 kbit/s": ({"levels": 2}, GREY, "v"),
    "2 levels, 20 kbit/s": ({"levels": 2, "beta": 0.75, "memory": 10}, BLACK, "o"),
    "4 equal steps, 20 kbit/s": ({"levels": 4}, BLUE, "s"),
    "4 best levels, 20 kbit/s": ({"levels": [0, 0.27, 0.6, 1]}, VERMILION, "D"),
}


def measure(link: dict[str, Any]) -> list[dict[str, Any]]:
    alphabet = molstream.Link(**link).alphabet
    pulses = [round(budget * alphabet.bits_per_symbol / alphabet.mean) for budget in MOLECULES_PER_BIT]
    settings = {f"link.{key}": value for key, value in link.items()}
    return molstream.sweep(vary={"link.molecules": pulses}, receivers=RECEIVERS, set=settings, rare=True).rows


def main() -> None:
    with new_figure(8, 3.8) as figure:
        panels = dict(zip(RECEIVERS, figure.subplots(1, 2, sharey=True), strict=True))
        for label, (link, color, marker) in LINKS.items():
            rows = measure(link)
            for receiver, axes in panels.items():
                rates = [row["ber"] for row in rows if row["receiver"] == receiver]
                axes.semilogy(MOLECULES_PER_BIT, rates, color=color, marker=marker, markersize=4, label=label)
                print(f"{label}, {receiver}:", *(f"{rate:.1e}" for rate in rates))
        label_panels(figure, RECEIVERS)
    save_figure(figure, FIGURE)


def label_panels(figure: Figure, titles: Sequence[str]) -> None:
    """For panels of error rates against molecules a bit, which share their curves' labels."""
    for title, axes in zip(titles, figure.axes, strict=True):
        axes.set(title=title, xlabel="mean molecules a bit", xlim=(0, None), ylim=(1e-12, 0.5))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params("x", nbins=4)
    figure.axes[0].set_ylabel("bit error rate")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


if __name__ == "__main__":
    main()
