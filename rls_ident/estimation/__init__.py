"""The recursions and their guards: arrays in, arrays out."""
