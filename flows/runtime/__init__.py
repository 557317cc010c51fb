"""What flows run on: Prefect's settings, its server, its tasks, and Dask."""
