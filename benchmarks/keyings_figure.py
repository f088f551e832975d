"""Draw docs/images/keyings.png: levels, positions and kinds of molecule, at equal molecules and time for each bit."""

from pathlib import Path
from typing import Any

import molstream
from benchmarks.levels_figure import label_panels
from pipeline.views.figures import BLACK, BLUE, ORANGE, VERMILION, new_figure, save_figure

FIGURE = Path(__file__).parents[1] / "docs/images/keyings.png"
MOLECULES_PER_BIT = (2_500, 5_000, 10_000, 15_000, 20_000, 30_000, 40_000)
BETA_PER_BIT, SAMPLES_PER_BIT, BITS_OF_MEMORY = 1.5, 4, 6
KEYINGS: dict[str, tuple[str, dict[str, Any], str, str]] = {
    "levels": ("levels", {}, BLACK, "o"),
    "positions": ("positions", {}, BLUE, "s"),
    "kinds of molecule": ("species", {}, VERMILION, "D"),
    "kinds, 20% crosstalk": ("species", {"crosstalk": 0.2}, ORANGE, "v"),
}


def measure(keys: dict[str, Any], bits: int) -> list[float]:
    """The rates of mlsd, with so many bits a symbol."""
    link = keys | {"beta": BETA_PER_BIT * bits, "samples_per_symbol": SAMPLES_PER_BIT * bits}
    link |= {"memory": BITS_OF_MEMORY // bits}
    pulses = [round(budget * bits / molstream.Link(**link).alphabet.mean) for budget in MOLECULES_PER_BIT]
    settings = {f"link.{key}": value for key, value in link.items()}
    curve = molstream.sweep(
        vary={"link.molecules": pulses}, receivers=["mlsd"], set=settings, rare=True, errors=100, workers=1
    )
    return [row["ber"] for row in curve.rows]


def main() -> None:
    with new_figure(8, 3.8) as figure:
        for bits, axes in enumerate(figure.subplots(1, 2, sharey=True), 1):
            for label, (key, others, color, marker) in KEYINGS.items():
                rates = measure({key: 2**bits} | others, bits)
                axes.semilogy(MOLECULES_PER_BIT, rates, color=color, marker=marker, markersize=4, label=label)
                print(f"{2**bits} {label}:", *(f"{rate:.1e}" for rate in rates))
        label_panels(figure, ("2 symbols", "4 symbols"))
    save_figure(figure, FIGURE)


if __name__ == "__main__":
    main()
