"""From a result to a published folder: retries, gates, the files, the exports and the table."""
