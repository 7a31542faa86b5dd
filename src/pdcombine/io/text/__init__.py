"""Text as people save it, down to a table's rows. Nothing here knows what the rows mean."""
