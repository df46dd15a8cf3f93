"""Where a test's volume is stored."""


class Embedded:
    """A store in a local directory. Other backends have the same two members."""

    #: Added to the environment of every `liahfs` process.
    env = {}

    def new_volume(self, folder):
        """Returns the STORE argument of an empty volume. `folder` is removed after the test."""
        return str(folder / "store")
