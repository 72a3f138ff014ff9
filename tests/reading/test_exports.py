"""Made-up exports in which several roles are in doubt at once, or none should be."""

import pytest

from tests.reading.advice import n_failures, offers, outcome

WINDOW = {"start": "2023-01-01", "end": "2024-06-01"}
ALARMS = """\
WTG,TimeOn,Alarm,Category,Lost kWh,Wind m/s
T01,2023-01-14 03:20,3104,Forced outage,8120,11.2
T02,2023-02-19 14:00,9001,Scheduled maintenance,2300,5.1
T03,2023-03-27 22:45,2207,Forced outage,4100,13.9
T01,2023-05-30 06:05,3104,Forced outage,600,7.4
T02,2023-08-16 11:30,5512,Forced outage,41000,9.0
T03,2023-10-23 08:00,9001,Scheduled maintenance,3900,4.4
T01,2023-12-13 19:15,1180,Forced outage,12800,15.6
"""
ISSUES = """\
Summary,Issue Type,Resolution,Created
Crash on save,Bug,Fixed,03/Jan/24 9:14 AM
Dark mode,Story,Done,05/Jan/24 11:02 AM
Login loop,Bug,Fixed,17/Jan/24 3:45 PM
Login loops,Bug,Duplicate,17/Jan/24 5:20 PM
Wrong total,Bug,,21/Feb/24 1:11 PM
"""
LAMPS = """\
Life,Lamps,Condition,Lumen %
1150,1,blown,0
3000,14,lit,93.5
2300,2,blown,0
5000,22,lit,88.1
4100,3,blown,0
"""
ORDER_LINES = """\
Date,Slip,Loom
2023-02-14,C801,north
2023-02-14,C801,north
2023-03-20,C802,dock
2023-05-25,C803,north
2023-05-25,C803,north
2023-07-19,C804,yard
2023-07-19,C804,yard
"""
NOTIFICATIONS = """\
Equipment;Störungsbeginn;Ausfall
20001187;14.01.2023;X
20001188;02.02.2023;
20001188;27.02.2023;X
20001187;19.05.2023;
20001187;15.11.2023;X
"""
WIDE = """\
Date,Loom,Cost,Band,Maker,Noise,Shade
2023-02-14,north,5.5,1.5,Ax,40.1,0.2
2023-03-20,dock,7.25,2.5,Ax,44.3,0.4
2023-05-25,north,1.5,3.5,Ax,39.0,0.3
2023-07-19,yard,9.75,4.5,Ax,41.7,0.1
"""
REPAIRS = "Date,Origin,Cost,Crew,Site,Notes\n" + "".join(
    f"2023-0{month}-14,{word},5.5,A,B,\n"
    for month, word in enumerate(["Repair", "Check", "Repair", "Repair", "Check"], 1)
)
ONE_SYSTEM = "Run hours,End reason\n" + "".join(
    f"{age**2},{'sound' if age == 30 else 'burst'}\n" for age in range(1, 31)
)


@pytest.mark.parametrize(
    ("text", "options", "failures", "systems"),
    [
        (ALARMS, {}, 3, 3),  # two failures start their turbine's clock
        (ISSUES, WINDOW, 3, 1),
        (LAMPS, {}, 6, 42),
        (ORDER_LINES, WINDOW, 4, 3),
        (NOTIFICATIONS, WINDOW, 3, 2),
        (WIDE, WINDOW, 4, 3),
        (REPAIRS, WINDOW, 3, 1),
        (ONE_SYSTEM, {}, 29, 1),
        ("Life,Failed,Lot count\n9,1,2\n5,0,3\n7,1,1\n", {}, 3, 6),
        ("Life,Removal reason\n9,burst\n5,sold\n7,burst\n", {}, 2, 3),
        ("Life,Torn\n9,T\n5,F\n7,T\n", {}, 2, 3),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_the_first_message_offers_the_whole_reading(text, options, failures, systems):
    (message,) = outcome(text, **options)[1]
    tables = [outcome(text, **options | way)[0] for way, _ in offers(message)]
    assert len(tables) <= 3
    assert (failures, systems) in [
        (n_failures(t), t["system"].nunique()) for t in tables
    ]


def test_a_span_of_service_is_no_date():
    text = "Removed,Months in service,Faulty\n,56,no\n2021-01-18,21,yes\n,50,no\n"
    assert "='Months in service'" in outcome(text)[1][0]


def test_dates_are_offered_under_any_header():
    text = "Date down,Handed back\n2024-01-05,2024-01-07\n2024-02-05,2024-02-07\n"
    assert offers(outcome(text)[1][0])[0][0] == {"time": "Date down"}


def test_one_coincidence_makes_no_start_stop_rows():
    rows = [f"{100 + at},{at * 7 % 5 + 0.5},{300 + at * 37 % 101}" for at in range(30)]
    table, said = outcome("\n".join(["a,b,c", *rows, "100,300,450"]))
    assert table is None
    assert "No column has a usual name" in said[0]


def test_long_numbers_are_matched_to_the_last_digit(read):
    text = "Time,Lot\n2,90071992547409931\n5,90071992547409932\n"
    assert read(text, where={"Lot": "90071992547409932"})["stop"].tolist() == [5]
