"""Recordings in; documents, traces and reports out."""
