"""The files that a decoding writes, checked before it reads anything."""

from pathlib import Path

from nodes.errors import InputError
from nodes.formats.output import claim
from nodes.formats.overlap import halves, require_unused
from pipeline.jobs.decode.request import Request


def check_outputs(request: Request) -> None:
    inputs = [Path(given) for given in (request.input, request.preamble, request.truth, request.link) if given]
    outputs = [path for path in (request.out, request.plot) if path]
    if Path("-") in (*outputs, request.record):
        raise InputError("an output must name a file, since standard output carries the results")
    recording = halves(request.record) if request.record else []
    for at, path in enumerate([*outputs, *recording]):
        require_unused(path, [*inputs, *request.plugins, *outputs[:at]])
        claim(path, request.overwrite)
