"""A PI controller with output limits, anti-windup and bumpless changes of gain."""

import math

from rls_ident.control.tuning import Gains


class PI:
    """u = kp · e + integral, within [low, high]. The integral is in the command's units."""

    def __init__(self, gains: Gains, low: float, high: float, neutral: float = 0.0) -> None:
        self.gains = gains
        self._low, self._high, self._neutral = low, high, neutral
        self.reset()

    def reset(self) -> None:
        """Start again from the neutral command."""
        self._integral, self._error = self._neutral, 0.0

    def retune(self, gains: Gains) -> None:
        """Change the gains so that the last error would still give the last command."""
        command = self._command()
        self.gains = gains
        # Without integral action a shift would never wear off.
        if gains.ki and self._command() != command:
            self._integral = command - gains.kp * self._error

    def update(self, error: float, elapsed: float) -> float:
        """Return the command. An error that is not finite changes nothing."""
        proportional, step = self.gains.kp * error, self.gains.ki * error * elapsed
        if math.isfinite(proportional) and math.isfinite(step):
            # The integral may take the command up to a limit, and no further.
            floor = min(self._integral, self._low - proportional)
            ceiling = max(self._integral, self._high - proportional)
            self._integral, self._error = min(max(self._integral + step, floor), ceiling), error
        return self._command()

    def _command(self) -> float:
        return min(max(self.gains.kp * self._error + self._integral, self._low), self._high)
