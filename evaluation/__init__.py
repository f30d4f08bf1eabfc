"""Reference marks, cases with known answers, and scoring: for tests, benchmarks and training."""
