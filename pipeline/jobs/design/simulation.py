"""The link that a config's channel simulates, which a design's error rates must be for."""

from typing import Any

from nodes.channels.poisson import Channel
from nodes.dsp.models import CountModel
from nodes.dsp.truth import Truth
from nodes.frontend.sampler import Sampler
from nodes.stream import Stream
from pipeline.config.schema import Config


class Simulation:
    """Random symbols over the config's true link, with a pulse that is `strength` times as strong."""

    def __init__(self, config: Config, strength: float = 1.0) -> None:
        channel = next((spec.settings for spec in config.nodes.values() if spec.type == "channel"), {})
        self.tables: dict[str, Any] = {key: config.to_dict().get(key, {}) for key in ("link", "true_link")}
        self.settings: dict[str, Any] = {"true_memory": channel.get("true_memory"), "dose": strength}
        self.channel = Channel(link=config.link, true_link=self.tables["true_link"], **self.settings)
        alphabet = config.true_link.alphabet
        symbols = Stream("bits", levels=alphabet.size, truth=Truth(priors=alphabet.priors))
        samples = Sampler(link=config.link).describe(self.channel.describe(symbols))
        assert isinstance(samples.model, CountModel) and samples.truth is not None
        self.model, self.truth = samples.model, samples.truth

    @property
    def follows_model(self) -> bool:
        return not (self.truth.mismatched or self.truth.obstacle)

    def notes(self) -> list[str]:
        notes = list(self.channel.caveats().values())
        if self.follows_model:
            return notes
        memory = self.settings["true_memory"]
        cause = f"The channel has a true_memory of {memory}" if memory else "The channel is not the receivers' model"
        return [f"{cause}. The rates allow for that, but the best thresholds and levels are the model's.", *notes]
