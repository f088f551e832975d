"""The rate of readings, where a file's header or a variable beside the readings states it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nodes.limits import MAX_MAGNITUDE

# Not "rate", "period" or "Ts" alone: in this field they are as likely to be those of the flow or of the symbols.
_STEP = (
    r"sampl(?:e|ing)[ _]?(?:interval|period)|time[ _]?(?:interval|step)|(?:x[ _]?|time[ _]?)?increment"
    r"|[xt]_?inc|t_?interval|hresolution|delta[ _]?[xt]|dt"
)
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|rate(?=[ _(\[]{1,2}hz)|f_?s"
_UNIT = r"[pnuµμmkg]?(?:hz|sa?/s|sps|s(?:ec(?:ond)?s?)?)(?![a-z])"
_STATEMENT = re.compile(
    rf"""(?<![^\W_])(?P<name>(?P<step>{_STEP})|{_RATE})(?:[ _(\[]{{1,2}}(?P<unit_before>{_UNIT})[)\]]?)?"""
    r"""(?:[\s"':=;]|(?P<comma>,)){1,40}(?:ch\d:)?\+?"""
    r"""(?P<number>(?>\d+(?:(?(comma)\.|[.,])\d*)?(?:e[-+]?\d{1,3})?))"""
    rf"""(?:["\s,;]{{0,3}}(?P<unit_after>{_UNIT})|(?! ?[\w:%]))""",
    re.IGNORECASE,
)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9}
_MOST_STATEMENTS = 8
"""More than this are labelled readings, such as `dt=125` on every line."""


class StatedRate(NamedTuple):
    rate: float
    name: str = ""
    """What the file calls it. Empty where the format's specification leaves no doubt, so that no note is needed."""


def find_rate(lines: Sequence[str]) -> StatedRate | None:
    """From the first of lines such as `Sample Interval,1.25e-01` and `# fs = 8 Hz`."""
    matches = [match for line in lines if (match := _STATEMENT.search(line[:1000]))]
    for match in matches if len(matches) <= _MOST_STATEMENTS else ():
        unit = match["unit_after"] or match["unit_before"] or ""
        scale = 1e6 if unit[:1] == "M" and not match["step"] else _PREFIXES.get(unit[:1].lower(), 1.0)
        value = float(match["number"].replace(",", ".")) * scale
        is_frequency = unit.lower().endswith(("hz", "/s", "sps"))
        if 1 / MAX_MAGNITUDE < value < MAX_MAGNITUDE and not (unit and is_frequency == bool(match["step"])):
            is_ours = match[0].startswith("rate_hz")
            return StatedRate(1 / value if match["step"] else value, "" if is_ours else match["name"])
    return None
