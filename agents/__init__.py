"""Menu designers: optimizers, baselines and learners."""
