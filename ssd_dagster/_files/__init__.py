"""People's files as rows of time, series and value, and the table that holds them.

``formats`` turns a file into a ``Table``, ``columns`` gives each column its role, and ``cells``
reads times and numbers. ``staging`` does that for whole files, ``tally`` accounts for the rows that
are not loaded, and ``project`` stores the result.
"""
