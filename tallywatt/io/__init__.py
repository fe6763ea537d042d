"""Files, sheets, numbers and time stamps as people write them, and folders that are written whole."""
