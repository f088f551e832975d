"""The front end's tuning constants. Each was chosen on the population of benchmarks/population and on recordings."""

# The model.

ORDER = 8
"""Samples of each sensor from which the next is predicted. More follow a longer tail, and take longer to learn."""
TAP_PRIOR = (0.7, 0.7)
"""The first tap's standard deviation in those of the signal, and the factor from each tap to the next. A tighter prior
learns from fewer symbols, and fits a late response worse."""
PREDICTOR_PRIOR = (0.7, 1.5)
"""Likewise for the newest sample's weight, and the power of the age by which it falls."""
PAIR_PRIOR, COUPLING_PRIOR = 0.4, 0.15
"""The priors of the nonlinear terms, as shares of the taps'. Wider ones suit a bent sensor, and fit more noise."""
POOLING = (15.0, 0.5)
"""Imagined symbols whose noise is alike under all patterns, and how many more for each real one. With fewer, a quiet
idle line makes every 0 look certain."""
LEAST_NOISE = 1e-3
"""As a share of the taps' energy. A lower floor takes the small errors of a noiseless trace for faults."""
RESTING = (1e-3, 0.05)
"""For symbols with responses of their own: the chance that the line falls idle or stops being so, and the prior of the
constant term. With more of either, the idle line is taken for one more kind of symbol."""

# The curves. Each tuple holds the standard deviations of the first value, the first slope, and a symbol's step in each.

CLOCK = (0.1, 0.01, 0.002, 2e-5)
"""In symbols."""
GAIN = (0.2, 0.003, 0.003, 5e-5)
"""In the gain's logarithm."""
BASELINE = (0.2, 0.001, 0.004, 2e-5)
"""In standard deviations of the signal."""
PACES = (0.3, 1.5, 8.0)
"""Factors on those steps, of which the likeliest is taken. A slow curve averages out more noise, and follows less."""
USUAL_MISFIT = 1.3
"""A larger mean misfit raises the gain. With less, noise does so too; with more, a weak signal's gain can collapse."""
STEP_FREEDOM = 4.0
"""The degrees of freedom of a step's t distribution. Fewer let a curve jump more readily, at noise too."""

# Tracking.

IDLE = 40
"""Equal symbols in a row after which the line is idle, and teaches nothing. More let a quiet line make the noise look
small, and fewer never show the model a tail that has died away."""
OVERLAP = 48
"""Symbols that each step of tracking fits again. More steady the curves and find an older jump, at more work."""
TROUBLE = (2.0, 0.02)
"""The mean misfit, and the expected error rate, at which a jump is looked for. Less finds milder ones, at more work."""
MEMORY = 640
"""Symbols from which the channel is learnt. More steady it, and fewer follow a change sooner."""

# The search.

ONSET = 5.0
"""In nats: how clearly the trace must become livelier. Less finds weaker signals, and makes work of noise."""
FIRST_FIT = 32
"""Symbols of a first fit that knows none of them. Fewer bear a clock that is further off, and more a weaker signal."""
HORIZON = 448
"""Symbols on which readings are compared. More tell weak ones apart better, and take longer."""
LEAST_EVIDENCE = 8.0
"""In nats: the lead of a signal over noise. Less finds weaker signals, and some in pure noise."""
OVERWHELMING = 2.0
"""In nats a symbol: a lead over noise that ends the search for the period. Less is faster, and more often wrong."""
SLIP_PRICE = 40.0
"""In nats: what a reading pays if its clock may have slipped. With less, the ranking's own noise can choose a slip."""
MISTYPED = 0.015
"""The chance that a bit of the preamble was mistyped. A higher one finds a worse copy, and more that are not there."""
MISMATCH = 0.05
"""In pulse heights: the least error of a sample under a channel that was measured before. Less trusts it further."""

# The verdict.

CLOSE = (8.0, 0.03)
"""A rival comes close within so many nats, or this share of the best reading's evidence. Wider margins catch more
wrong readings, and doubt more right ones."""
STANDING_OUT = 0.25
"""In nats a symbol: the lead over noise that symbols need if nothing else confirms them. Less believes weaker signals,
and more fits at a wrong period."""
CAUTION = 0.7
"""The power to which the symbols' probabilities are raised. At 1 the estimated error rate is right for a simulated
sensor, and far too hopeful for a real one."""
POOR_FIT = 3.0
"""The mean misfit from which a stretch is in doubt. It is about 1 where the model holds."""
SLIP = 0.25
"""In symbols: a clock that suddenly moves so far may have slipped by a whole one. Less suspects an honest drift."""

# Several senders.

CHIP_TAPS = (26, 14)
"""Chips of a response before its peak, and from it on. Those before catch an early path, or the electrical spike of a
pump. More cost time, and a longer tail costs delay."""
CHIP_SAMPLES = 4
"""The most samples a chip. More resolve a sharp response better, and give more taps to fit."""
GLITCH = (7, 2.0)
"""Of so many readings the median is taken, and the middle one is held within so many mean deviations of it. More
readings remove longer glitches, and flatten a sharp pulse."""
PAST_CHIPS = 4
"""Chips whose samples help to predict the next. More whiten the noise a little better, and cost time."""
CHIP_CONTEXT = 128
"""Chips that a window holds beyond the longest packet, and over which the noise's scale is averaged. More tell the
noise better, and follow it more slowly."""
CHIP_FREEDOM = 8.0
"""The degrees of freedom of the noise. Fewer ignore outliers better, and waste more of Gaussian noise."""
STATE_BITS = 4
"""Earlier bits in a state of the trellis. Each more doubles its work, and helps where many senders overlap."""
CLOCK_AT_REST = 0.03
"""In chips: a clock that moves less is left where it is. Less times the samples more exactly, in more rounds."""
PREAMBLE_SCORE = (4.0, 0.7)
"""The standard deviations by which a preamble must match to be tried, and the share of the best match that it needs.
Less finds weaker preambles, and spends more time on noise."""
PACKET_EVIDENCE = 20.0
"""In nats: what a packet must add to the evidence. Less finds weaker packets, and false ones."""
TRIAL = (3, 60.0)
"""The rounds of EM that a reading on trial gets, and the nats by which it may be behind after the first. More judge it
more fairly, and take longer."""
STRANGE = (0.04, 0.15)
"""The share of a preamble or a response that may contradict a sender before its packet is doubted, and before it is
dropped. More passes an unlisted sender off as a listed one, and less suspects a weak one."""
STEADY = (0.35, 0.5)
"""By what share of its energy a bit's response may change within a packet, and what share of its height must stay.
Looser limits miss more jumps, and tighter ones take a drift for a fault."""
