"""Parameters and checks that the tuner and the exciter share."""

import math
from collections.abc import Mapping
from typing import Any

from rls_ident.config.parameter import Parameter as P
from rls_ident.errors import InputError

FIELD = "Path into the message."

# fmt: off
COMMAND = (
    P("command.topic", "text", None, "Where the command is published.", unset="required"),
    P("command.field", "text", "data", FIELD),
    P("command.type", "text", None, "Message type.", unset="discovered"),
    P("command.constants", "text", (),
      "Other fields of the command, as PATH=NUMBER. Fields not named are 0.", many=True),
    P("command.neutral", "real", 0.0, "The command that leaves the machine safe."),
    P("identifier", "text", "rls_ident", "The identifier's node name, with any namespace."),
)
# fmt: on


def require(values: Mapping[str, Any], *keys: str) -> None:
    """Refuse to guess what only the machine's owner knows."""
    missing = [key for key in keys if values.get(key) in (None, "")]
    if missing:
        raise InputError(f"Set {', '.join(missing)}. There is no default that is safe everywhere.")


def interval(values: Mapping[str, Any], key: str) -> tuple[float, float]:
    """Return a parameter written as [low, high]; all numbers if it is not set."""
    pair = values.get(key) or (-math.inf, math.inf)
    if len(pair) != 2 or pair[0] > pair[1]:
        raise InputError(f"{key} must be [low, high], in that order; got {list(pair)}.")
    return pair[0], pair[1]


def command_limits(values: Mapping[str, Any]) -> tuple[float, float]:
    """Return the command's limits, which must leave room to move and include the neutral."""
    low, high = interval(values, "command.limits")
    if low == high or not low <= values["command.neutral"] <= high:
        raise InputError(
            f"command.limits [{low:g}, {high:g}] must be apart, and include command.neutral "
            f"({values['command.neutral']:g})."
        )
    return low, high
