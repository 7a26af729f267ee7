"""What is true: time, random streams, movement, links, radio, social ties, demand and traces."""
