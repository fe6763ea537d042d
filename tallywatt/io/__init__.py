"""Text, sheets, numbers, time stamps and folders. It knows nothing of energy."""
