"""WAV files. Each channel is a column, in the integers or floats in which it is stored."""

from nodes.errors import InputError
from nodes.formats.common.findings import Chunks, Findings
from nodes.formats.common.numbers import Series, read_numbers
from nodes.formats.common.options import FileOptions
from nodes.formats.common.rates import StatedRate
from nodes.formats.containers.faults import reading_as
from nodes.limits import MAX_UNPACKED_BYTES


def read(options: FileOptions, findings: Findings) -> Chunks:
    from scipy.io import wavfile

    with reading_as("WAV"):
        try:
            rate, samples = wavfile.read(options.path, mmap=True)
        except ValueError:  # 24-bit samples, or fewer than the header promises
            if options.path.stat().st_size > MAX_UNPACKED_BYTES // 4:
                raise
            rate, samples = wavfile.read(options.path)
    if not len(samples):
        raise InputError("holds no readings")
    channels = samples.reshape(len(samples), -1).T
    variables = [Series("", channel, StatedRate(rate) if rate else None) for channel in channels]
    yield from read_numbers(variables, options.model_copy(update={"time_column": options.time_column or 0}), findings)
