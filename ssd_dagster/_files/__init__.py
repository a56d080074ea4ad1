"""People's files as rows of time, series and value, and the table that holds them.

``formats`` turns a file into cells, ``columns`` gives each column its role, ``times`` and
``numbers`` read the cells, ``staging`` does that for whole files, and ``store`` merges them.
"""
