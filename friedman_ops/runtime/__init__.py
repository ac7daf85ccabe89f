"""How work runs: compiled, on threads, and open to interruption. Nothing here knows the statistics."""
