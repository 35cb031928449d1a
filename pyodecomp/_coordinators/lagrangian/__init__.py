"""The parts that `dual` and `branch_and_bound` are made of."""
