"""Field paths, clocks, and sampling onto the grid."""
