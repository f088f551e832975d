"""Stated limits, set well above real use. Their docstrings make docs/limits.md."""

MAX_MEMORY = 256
"""Symbol intervals in a response that a receiver assumes."""

MAX_TRUE_MEMORY = 1 << 16
"""Symbol intervals in a response that a channel simulates."""

MAX_TRUE_TAPS = 1 << 22
"""Readings in a simulated response, at all the distances through which it wanders."""

MAX_PILOTS = 1 << 16
"""Pilot symbols for one estimate of a channel."""

MAX_SAMPLES_PER_SYMBOL = 64
"""Samples in a symbol interval, of all sensors together."""

MAX_SENSORS = 16
"""Sensors of a link or a trace."""

MAX_SYMBOLS = 16
"""Levels, positions, kinds of molecule, or symbols in a table of responses."""

MAX_OVERSAMPLE = 64
"""Readings that a simulated channel gives for each sample."""

MAX_PARTICLES = 10_000_000
"""Molecules in a pulse of `particle_channel`, which follows each of them."""

MAX_STATES = 1 << 16
"""States of a trellis."""

MAX_SMOOTHED_STATES = 1 << 24
"""For `map`, the product of its states, its delay and half its levels. It stores 16 bytes for each."""

MAX_WINDOW = 2048
"""Samples in an equalizer's window."""

MAX_DELAY = 4096
"""Symbols by which a receiver may hold back a decision."""

MAX_MEAN_COUNT = 1e9
"""Expected molecules in one sample, so that counts fit 32 bits."""

MAX_MAGNITUDE = 1e30
"""The size of a real-valued setting, and of its inverse."""

MAX_BLOCK = 1 << 20
"""Items that a source emits at once."""

MAX_MESSAGE_BYTES = 16 << 20
"""Bytes in a message between nodes, or to a socket source."""

MAX_MARK_BYTES = 1 << 14
"""Bytes in a mark, written as JSON."""

MAX_NODES = 128
"""Nodes in a config."""

MAX_CONFIG_BYTES = 1 << 20
"""Bytes in a config file."""

WARMUP = 4096
"""Symbols that a restarted or swapped-in receiver replays before its decisions are used."""

MAX_BIT_FILE_BYTES = 256 << 20
"""Bytes in a file of bits, which is loaded whole."""

MAX_LINE = 1 << 22
"""Characters in a line of a text log. A whole trace may be saved as one row."""

MAX_HEADER_LINES = 10_000
"""Lines of a text log before its first reading."""

MAX_COLUMNS = 1024
"""Columns of a table."""

MAX_COUNT = (1 << 32) - 1
"""Molecules in a count that is read from outside."""

MAX_CELLS = 1 << 24
"""Cells in a file that is loaded whole: a workbook, MATLAB, Parquet, SQLite, JSON, or a log with the newest first."""

MAX_UNPACKED_BYTES = 1 << 30
"""Bytes that a compressed file may unpack to."""

MAX_GAP = 1 << 20
"""Samples that are filled in to bridge one gap in a trace."""

MAX_SWEEP_POINTS = 10_000
"""Points of a sweep."""

MIN_PREAMBLE = 8
"""Bits of a preamble, at the least."""

MAX_PREAMBLE = MAX_DELAY
"""Bits of a preamble, at the most."""

MAX_LEARNT_MEMORY = 12
"""Symbol intervals in a response that is learnt from the signal."""

MAX_PAYLOAD = 1023
"""Bytes in a message that is sent in a frame."""

MIN_SEND_PERIOD = 0.01
"""Seconds a symbol for `send --port`, at the least. The board then keeps time to 1% of a symbol."""

MAX_SEND_PERIOD = 1800
"""Seconds a symbol for `send --port`, at the most. The board counts microseconds in 31 bits."""

MAX_SENDERS = 16
"""Senders that share a channel."""

MIN_PREAMBLE_CHIPS = 8
"""Chips of a sender's preamble, at the least."""

MAX_PACKET_CHIPS = 1 << 16
"""Chips of a sender's packet, which the receiver holds whole."""
