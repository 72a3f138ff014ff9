"""From a log to a report: `analyze`, its HTML page, and the command line."""
