"""The one family of errors that is shown to people."""


class Refusal(Exception):
    """Something a person asked for cannot be done. The message says why, in their words.

    The admin shows it as a message, commands print it and exit non-zero, and the API answers 4xx.
    """
