"""What is kept in Redis, and how: a log of mergeable changes over cells."""
