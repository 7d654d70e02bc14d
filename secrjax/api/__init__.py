"""The entry points that choose a family: fitting, model comparison runs, loading."""
