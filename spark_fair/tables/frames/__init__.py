"""One interface over Spark, Arrow and pandas frames."""
