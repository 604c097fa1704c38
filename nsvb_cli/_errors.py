"""What ends a command with a message and no traceback."""


class CommandError(Exception):
    """A fault that the user can mend. The message names its cause and, if there is one, the fix."""
