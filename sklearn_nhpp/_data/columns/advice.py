"""What a message says of each role that an unused column may have."""

#: What was assumed without the column.
ASSUMED = {
    "system": "All rows were read as one system",
    "event": "Every row was counted as a failure",
    "where": "Every row was counted as a failure",
    "maintenance": "No row was read as planned work",
    "count": "Each row was read as one failure",
    "quantity": "Each row was counted once",
    "entry": "No late start was allowed for",
    "start": "No late start was allowed for",
    "end": "Each system stops at its last row",
}
#: When it should be read instead.
CONDITIONS = {
    "system": "it names the systems",
    "event": "it tells failures from ends of observation",
    "where": "only those rows are failures",
    "maintenance": "those rows are no failures, but were watched",
    "count": "it counts the failures in the period that ends at each row",
    "quantity": "it counts the units or failures at each row's exact time",
    "entry": "each row's watch begins there",
    "start": "each system's watch begins there",
    "end": "each system's watch ends there",
}
