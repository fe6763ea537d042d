"""The public base classes of plug-ins. Each fits a few fixed methods to a seam that is free to change."""
