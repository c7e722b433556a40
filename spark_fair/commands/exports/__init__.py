"""The files for other programs: `centers.geojson`, and those that `--export` adds."""
