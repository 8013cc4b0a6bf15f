"""Tuning, control and excitation, without ROS."""

from rls_ident.control.tuning import Gains, tune_model, tune_pi

__all__ = ["Gains", "tune_model", "tune_pi"]
