"""From numbers to standard gates, right by construction or checked against the target."""
