"""A driver for each radio module, and their supervision."""

# Type: the module that holds its `Listener`. Its full command set, `Commands`, is in `<module>_commands`.
DRIVERS = {"im871a": "im871a", "im170a": "im871a", "mip": "mip", "range_extender": "range_extender"}


class RadioError(Exception):
    """Names the module, the command and the cause."""


class NoAnswer(RadioError):
    """The module is hung, unpowered or not there."""


class Refused(RadioError):
    """The module answered with an error status."""


class WrongModule(RadioError):
    """The module is not of the configured type."""


class BadArgument(RadioError):
    """A value does not fit the command, which was not sent."""


class SettingsLost(RadioError):
    """The module answers, but is no longer set up as it was."""
