"""Linear algebra, and the memory and threads that it runs on."""
