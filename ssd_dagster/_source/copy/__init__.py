"""Sources that lie elsewhere, read through a copy in the results' database.

The copy is made of pieces: an hour of a table, or a file. Each is stored with the source's
token for its content, in the same transaction as its rows. A refresh fetches the pieces whose
token has changed, so everything after it sees an ordinary local table.
"""
