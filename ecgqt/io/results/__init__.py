"""What an analysis writes: beats.csv, summary.json, fits and annotations."""
