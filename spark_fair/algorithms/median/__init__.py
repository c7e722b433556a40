"""The least total of a charge for distance, while every row but the outliers keeps a center within its reach."""
