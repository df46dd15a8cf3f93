"""Views of the flights table, and awk's answers to them."""

from support.command import run

#: Each view with the awk condition that keeps the same rows.
VIEWS = {
    "@dest==SFO": '$14 == "SFO"',
    "@carrier==AS+HA": '$10 == "AS" || $10 == "HA"',
    "@dep_delay==120..180": '$6 != "NA" && $6 >= 120 && $6 <= 180',
    "@tailnum^N12": 'index($12, "N12") == 1',
    "@dest==SEA/@origin==JFK": '$14 == "SEA" && $13 == "JFK"',
}
#: Views that are wide, skip blocks or use no index.
OTHER_VIEWS = {
    "@origin<>EWR": '$13 != "EWR"',
    "@tailnum~9E": 'index($12, "9E")',
    "@arr_delay<-10": '$9 != "NA" && $9 < -10',
    "@dep_time==NA": '$4 == "NA"',
    "@dest>=ORD": '$14 >= "ORD"',
    "@time_hour==2013-07-04": 'index($19, "2013-07-04") == 1',
    "@month==3..4/@16>4000": "$2 >= 3 && $2 <= 4 && $16 > 4000",
    "@year==2013": "$1 == 2013",
}


def awk(data, condition):
    """The header and the rows of `data` for which the condition holds."""
    program = f"NR == 1 || ({condition})"
    return run("mawk", "-F,", program, input=data, text=False, env={"LC_ALL": "C"}).stdout
