"""Seeded tables."""

import random
from datetime import date, timedelta
from functools import cache

#: The smallest block size.
BLOCK = 64 * 1024
HEADER = b"id,key,other,country,day,note\n"
COUNTRIES = [a + b for a in "ABCDEFGHIJ" for b in "KLMNOPQRST"]


def row(rng, number):
    """A row of about 64 bytes. `key` and `other` are uniform in 0..9999, and `id` is `number`."""
    day = date(2024, 1, 1) + timedelta(rng.randrange(366))
    return (
        f"{number},{rng.randrange(10000)},{rng.randrange(10000)},{rng.choice(COUNTRIES)},"
        f"{day},n{rng.getrandbits(128):032x}\n"
    ).encode()


def rows(count, seed=0, first=0):
    """Rows without a header."""
    rng = random.Random(seed)
    return b"".join(row(rng, first + number) for number in range(count))


@cache
def blocks(count, seed=0, block_size=BLOCK):
    """A table that is cut into exactly `count` blocks, the last three quarters full.

    Only `id` is in order, so a filter on any other column can skip no block.
    """
    rng, lines, filled = random.Random(seed), [HEADER], len(HEADER)
    for target in [block_size] * (count - 1) + [block_size * 3 // 4]:
        while filled < target:
            lines.append(row(rng, len(lines) - 1))
            filled += len(lines[-1])
        filled = 0
    return b"".join(lines)


def flights(count, seed=0):
    """Made-up rows with the columns of nycflights13's flights.csv, `NA` for missing values."""
    rng = random.Random(seed)
    carriers = ["UA"] * 9 + ["B6", "EV", "DL", "AA"] * 6 + ["MQ", "US", "9E", "WN", "AS", "HA"]
    airports = ["ATL", "ORD", "LAX", "BOS", "MCO", "CLT", "MIA", "IAH", "DEN"] * 6
    airports += ["ABQ", "HNL", "SEA", "SFO", "XNA"]
    lines = [
        "year,month,day,dep_time,sched_dep_time,dep_delay,arr_time,sched_arr_time,arr_delay,"
        "carrier,flight,tailnum,origin,dest,air_time,distance,hour,minute,time_hour"
    ]
    for number in range(count):
        day = date(2013, 1, 1) + timedelta(number * 365 // count)
        hour, minute = rng.randrange(5, 23), rng.randrange(60)
        delay, flown = int(rng.expovariate(1 / 40)) - 15, rng.random() > 0.03
        left, late, landed, later, airborne = (
            (rng.randrange(1, 2400), delay, rng.randrange(1, 2400), delay - 7, rng.randrange(700))
            if flown
            else ["NA"] * 5
        )
        tail = f"N{rng.randrange(100, 999)}{rng.choice(carriers)}" if flown else "NA"
        lines.append(
            f"2013,{day.month},{day.day},{left},{hour * 100 + minute},{late},{landed},"
            f"{rng.randrange(1, 2400)},{later},{rng.choice(carriers)},{rng.randrange(1, 6000)},"
            f"{tail},{rng.choice(['EWR', 'JFK', 'LGA'])},{rng.choice(airports)},{airborne},"
            f"{rng.randrange(80, 5000)},{hour},{minute},{day}T{hour:02}:00:00Z"
        )
    return "\n".join([*lines, ""]).encode()
