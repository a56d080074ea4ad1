"""Pictures: the HTML report, and the small previews in Dagster's UI."""
