"""Travel times on the roads of an OpenStreetMap extract. From their table on, a run is one on any other table."""
