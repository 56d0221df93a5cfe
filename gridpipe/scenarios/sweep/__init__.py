"""Many runs of a scenario, with a row of results for each."""
