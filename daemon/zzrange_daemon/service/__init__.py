"""The service: a worker that ranges, and a parent that publishes and keeps it alive."""
