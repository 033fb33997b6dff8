"""Which method runs, when it gives way, and what is worth a factorisation."""
