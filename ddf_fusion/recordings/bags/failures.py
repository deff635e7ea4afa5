"""Words what went wrong with a bag's file."""

NOTHING_READABLE = "it is cut short or damaged before its first message"


def cause_of(error: Exception) -> str:
    """Return an error's text, without the number and the path that an `OSError` adds."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
