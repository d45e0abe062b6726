"""From the roles of a log's columns to every other option, with the reason for each."""
