"""Default contagion chains and copulas for many names."""
