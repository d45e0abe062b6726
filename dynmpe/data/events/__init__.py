"""Logs of events, with any number of rows for a unit and period, gathered into one row for each."""
