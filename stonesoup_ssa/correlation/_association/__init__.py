"""Association of radar tracklets with the catalogue, an object at a time."""
