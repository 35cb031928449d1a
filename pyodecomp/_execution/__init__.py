"""Where blocks run, and the split problem as coordinators see it."""
