"""One interface to rows with named columns, whether they are in this process or in Spark."""
