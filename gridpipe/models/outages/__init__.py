"""What line outages cost, and how to find the worst."""
