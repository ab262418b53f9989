"""Life histories: layouts, checks and partitions."""
