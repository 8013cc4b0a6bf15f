"""The parts of the Identifier: its memory, its settings, and its supervision."""
