"""A whole run as one function: find the work, have Dagster do it, alert, and publish."""
