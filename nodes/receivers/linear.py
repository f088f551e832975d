"""The linear receivers: the fractionally spaced equalizer, and the paper's two baselines."""

from typing import Literal

from pydantic import Field

from nodes.dsp.mmse import Filter, Window, matched_filter
from nodes.dsp.theory.exact import exact_rate
from nodes.dsp.theory.gaussian import gaussian_rate, gaussian_thresholds
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.threshold import Thresholds


class Linear(Equalizer):
    """An equalizer with no feedback, whose error rate on counts is known exactly."""

    def predict(self, threshold: Thresholds | None = None) -> float | None:
        """The paper's Gaussian error rate, at the threshold in use unless another is given."""
        simulated = self.as_simulated()
        return gaussian_rate(*simulated, self.thresholds_or(threshold)) if simulated else None

    def predict_exact(self, threshold: Thresholds | None = None) -> float | None:
        """The true error rate on Poisson counts, at the threshold in use unless another is given."""
        simulated = self.as_simulated()
        return exact_rate(*simulated, self.thresholds_or(threshold)) if simulated else None


class Fse(Linear):
    """The fractionally spaced equalizer. It weights all the samples of a symbol and of its neighbours."""

    class Settings(Equalizer.Settings):
        """The fractionally spaced equalizer: the MMSE filter over all samples of a symbol and its neighbours."""

        span: int = Field(1, ge=0)
        """T: the symbol intervals in the window on each side of the one being decided. It is also the delay."""

    name = "fse"
    any_responses = True
    settings: Settings

    def design_filter(self) -> Filter:
        return self._mmse(Window(self.settings.span, self.settings.span), "span")


class SymbolRate(Linear):
    """The symbol-rate equalizer, a baseline. It weights one sample from a symbol and from each of its neighbours."""

    class Settings(Fse.Settings):
        """A baseline: the MMSE filter over one sample a symbol, the one at the peak of the sampled response."""

    name = "symbol_rate"
    any_responses = True
    settings: Settings

    def design_filter(self) -> Filter:
        span, model = self.settings.span, self.model
        peak = int(abs(model.taps[: span + 1]).argmax())
        return self._mmse(Window(span, span, phase=peak % model.width // model.sensors, sensors=model.sensors), "span")


class Matched(Linear):
    """The matched filter, a baseline. It weights only the samples of the symbol's own interval."""

    class Settings(Equalizer.Settings):
        """A baseline: the filter over one interval with the best ratio of signal to interference and noise."""

        threshold: Thresholds | Literal["best"] | None = None
        """A number, a list for several levels, or "best" for the least error rate. By default it is the best one
        according to the paper's Gaussian analysis."""

    name = "matched"
    any_responses = True

    def design_filter(self) -> Filter:
        return matched_filter(self.model)

    def usual_thresholds(self) -> tuple[float, ...]:
        return gaussian_thresholds(self.model, self.filter)
