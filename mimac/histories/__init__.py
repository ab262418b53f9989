"""Life histories: from the rows of files to checked episodes.

Each piece of a file is parsed into raw rows. The rows are spilled to disk in buckets by id, so that
a bucket has all the rows of its persons. Each bucket is then sorted, checked and turned into
episodes, which are stored in partitions by birth cohort.
"""
