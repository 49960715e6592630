"""What planning makes: stages, their price in gates, and dense propagators."""
