"""The cheapest route for each part of a problem, at each time. No circuits are made here."""
