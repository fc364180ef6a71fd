"""How many rows the driver works with at a time."""

SMALL_QUOTA = 250_000  # a road can keep so many of the smallest keys in memory
MOST_LISTED = 10_000_000  # released seeds are bound to it


def too_many(size: int) -> bool:
    """Whether a draw of so many rows or entities is too large for the driver to list."""
    return size > MOST_LISTED
