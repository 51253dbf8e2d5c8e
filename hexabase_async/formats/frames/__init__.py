"""Arrow tables, the frames that are views of them, and Parquet."""
