"""Errors whose message is meant for the user, so they are shown without a traceback."""


class InputError(ValueError):
    """A file, key, row or argument is wrong. The command line exits with 2.

    `key` is the mission's key that is at fault, such as `fleet.vehicles[0].url`. It leads the message.
    """

    def __init__(self, text: str, key: str = "") -> None:
        super().__init__(f"{key}: {text}" if key else text)
        self.key = key


class RunError(RuntimeError):
    """The input is fine but the work could not be done. The command line exits with 1."""
