"""The role of each column of a table, and its rows as times, series and values."""
