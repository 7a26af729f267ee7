"""Many runs: grids with paired replications, their intervals and plots, and the claims of papers."""
