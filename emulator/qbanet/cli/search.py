"""`qbanet search`."""


def search() -> None:
    """Search."""
