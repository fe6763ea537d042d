"""Who is invoiced, by whom, for how much, and what has been paid."""
