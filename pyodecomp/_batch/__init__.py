"""Model files, and batches of jobs that solve them."""
