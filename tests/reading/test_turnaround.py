"""The time that a ticket took is no rival to the log's only dates."""

import io

from sklearn_nhpp import read_events


def test_days_to_close_are_not_ages():
    rows = ["Machine,Noticed,Days to close", "a,2022-01-05,3", "a,2022-02-07,1"]
    rows += ["a,2022-04-09,7", "b,2022-01-15,2", "b,2022-03-05,9", "b,2022-05-05,4"]
    X = read_events(io.StringIO("\n".join(rows)), start="2022-01-01", end="last")
    assert X.query("event == 1")["stop"].tolist() == [4, 37, 98, 14, 63, 124]
