"""Methods that only iterate. Each yields states, and knows of no other solver."""
