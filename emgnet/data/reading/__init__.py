"""Reading users' own files: any format → a `Table` of columns → the EMG among them, and its rate.

Terms used throughout: a column's *role* is what it holds, such as EMG, time or labels. Its *words*
are its cells that are not numbers. A *torn* line has lost or gained cells, as when a logger is
interrupted. A *block* is a continuous part of a file's signal. A *companion* is a second file, with
a recording's labels or targets.
"""
