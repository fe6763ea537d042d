"""What Python programs may rely on. The command line is a thin layer over it."""
