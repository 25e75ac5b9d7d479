"""Fixed suites of tasks with known optima, on which any agent gets a score."""
