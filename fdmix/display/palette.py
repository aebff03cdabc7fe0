"""One colour for each cluster, in every plot and HTML form."""

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart. Its
# yellow is too pale for a line on white, and has given way to a wine red.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#000000")

INK = "#222222"
FAINT = "#9A9A9A"
TRUTH = "#9C179E"  # unlike the ink, and it shows inside a fan of any of those colours
LIMIT = "#C1121F"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> str:
    """Lines that must share a colour differ by this."""
    return ("-", "--", ":")[index // len(_COLOURS) % 3]
