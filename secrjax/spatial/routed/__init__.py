"""The engine for distances along paths: routed on the host out to a limit, and summed tile by tile."""
