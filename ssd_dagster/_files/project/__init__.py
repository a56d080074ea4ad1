"""The work of ``ssd init`` and ``ssd load``: a project's readings and its configuration."""
