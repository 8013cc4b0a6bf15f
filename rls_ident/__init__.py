"""Online plant identification by weighted recursive least squares."""
