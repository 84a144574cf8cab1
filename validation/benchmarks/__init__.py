"""Speed, as ratios to a peer or baseline timed in the same run."""
