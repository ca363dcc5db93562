"""Made-up histories and logs in the layouts that real services write. In each, Kelp is watched at noon on 2 January
2024, and one other video on the 14th."""

import json
import sys

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["HISTORIES", "LOGS", "NETFLIX_HEADER", "takeout_page", "zstd"]

NETFLIX_HEADER = (
    "Profile Name,Start Time,Duration,Attributes,Title,Supplemental Video Type,Device Type,Bookmark,Latest Bookmark,"
    "Country\n"
)
_NETFLIX_ROWS = """\
Ana,2024-01-14 12:00:00,00:41:02,,"Ebb: Season 1: Crabs, Mostly (Episode 2)",,TV,00:41:02,00:41:02,NO (Norway)
Bo,2024-01-02 12:10:00,00:00:20,Autoplayed: user action: None; ,Kelp (Trailer),TRAILER,TV,00:00:20,,NO (Norway)
Bo,2024-01-02 12:00:00,01:30:00,,Kelp,,Phone,01:30:00,Not latest view,NO (Norway)
"""


def takeout_page(*activities):
    """Each activity is its text, and perhaps a remark for the caption."""
    cells = (
        '<div class="outer-cell mdl-cell"><div class="mdl-grid"><div class="header-cell"><p>YouTube<br></p></div>'
        f'<div class="content-cell mdl-cell">{text}<br></div><div class="content-cell text-right"></div>'
        f'<div class="content-cell caption"><b>Produkte:</b><br>&emsp;YouTube<br>{"".join(remark)}'
        '<b>Warum steht hier dieser Eintrag?</b><br>&emsp;Google <a href="https://tube.example/why">hier</a></div>'
        "</div></div>"
        for text, *remark in activities
    )
    return f"<html><head><style>\n.content-cell {{}}\n</style></head><body><div>{''.join(cells)}</div></body></html>"


def _link(video, title):
    channel = '<a href="https://tube.example/channel/sea">Sea</a>'
    return f'<a href="https://tube.example/watch?v={video}">{title}</a> angesehen<br>{channel}<br>'


_SHOW = {"title": "Ebb", "year": 2020, "ids": {"trakt": 1}}
HISTORIES = {
    "Netflix activity": NETFLIX_HEADER + _NETFLIX_ROWS,
    "Netflix activity in Dutch": "Profielnaam,Starttijd,Duur,Kenmerken,Titel,Type,Apparaat,Bladwijzer,Laatste,Land\n"
    + _NETFLIX_ROWS,
    "Netflix history": 'Title,Date\n"Ebb: Season 1: Crabs","1/14/24"\n"","1/9/24"\n" : ","1/8/24"\n"Kelp","1/2/24"\n',
    "Netflix history in German": 'Titel,Datum,Nr\n"Ebb: Staffel 1: Krabben","14.01.24",1\n"Kelp","02.01.24",2\n',
    "Prime Video": "Title,Material Type Description,Playback Start Datetime (UTC),Seconds Viewed\n"
    '"""Crabs-Ebb""",Feature,2024-01-14T12:00:00Z,60\n"""Reef""",Trailer,2024-01-09T12:00:00Z,9\n'
    'Not available,Feature,2024-01-08T12:00:00Z,9\n"""Kelp""",Feature,2024-01-02T12:50:00Z,600\n'
    '"""Kelp""",Feature,2024-01-02T12:00:00Z,600\n',
    "Letterboxd": "Date,Name,Year,Letterboxd URI,Rating,Rewatch,Tags,Watched Date\n"
    "2024-03-01,Kelp,2019,https://films.example/a,4,,,2024-01-02\n2024-01-14,Kelp,1950,https://films.example/b,,,,\n",
    "IMDb": "Const,Your Rating,Date Rated,Title,URL\ntt2,7,2024-01-14,Kelp,x\ntt1,9,2024-01-02,Kelp,y\n",
    "Trakt": json.dumps(
        [
            {"watched_at": "2024-01-14T12:00:00.000Z", "episode": {"season": 1, "number": 2}, "show": _SHOW},
            {"watched_at": "2024-01-02T12:00:00.000Z", "movie": {"title": "Kelp", "year": 2019}},
            {"watched_at": "1970-01-01T00:00:00.000Z", "movie": {"title": "Reef", "year": None}},
        ]
    ),
    "Trakt as a table": "watched_at,action,type,title,year,url,season_number,episode_number,episode_title\n"
    "2024-01-14T12:00:00Z,watch,episode,Ebb,2020,x,1.0,2.0,Crabs\n2024-01-02T12:00:00Z,watch,movie,Kelp,2019,y,,,\n",
    "Takeout page": takeout_page(
        [_link("ebb", "Ebb &amp; flow 01.02.2003") + "14.01.2024, 13:00:00 MEZ"],
        [_link("ad", "Soap") + "09.01.2024, 13:00:00 MEZ", "<b>Details:</b><br>&emsp;Von Google Anzeigen<br>"],
        ["Ein entferntes Video angesehen<br>08.01.2024, 13:00:00 MEZ"],
        [_link("kelp", "Kelp") + "02.01.2024, 13:00:00 MEZ"],
    ),
}

_REQUESTS = (("02", "/kelp.mp4"), ("09", "/about"), ("14", "/ebb.mp4"))
_LINES = {
    "combined": '10.0.0.1 - - [{day}/Jan/2024:12:00:00 +0000] "GET {path}?key=SECRET HTTP/1.1" 200 9 "-" "A"',
    "another order": '10.0.0.1 cdn.example - - x [{day}/Jan/2024:12:00:00 +0000] 0.1 "GET {path} HTTP/2.0" 200',
    "CloudFront without a header": "2024-01-{day}\t12:00:00\tAAA1\t9\t10.0.0.1\tGET\tcdn.example\t{path}\t200\t-",
    "CloudFront": "2024-01-{day}\t12:00:00\tAAA1\t9\t10.0.0.1\tGET\t{path}\t200\tkey=SECRET",
    "IIS": "2024-01-{day} 12:00:00 GET {path} - 10.0.0.1 200",
    "S3": 'owner films [{day}/Jan/2024:12:00:00 +0000] 10.0.0.1 - 3E5 REST.GET.OBJECT k "GET {path} HTTP/1.1" 200 - 9',
    "load balancer": 'h2 2024-01-{day}T12:00:00.000000Z app/a 10.0.0.1:28 10.0.0.9:80 0.0 0.1 0.0 200 200 34 9 "GET '
    '{path} HTTP/2.0" "A"',
    "HAProxy": "Jan {day} 12:00:00 box haproxy[1]: 10.0.0.1:33 [{day}/Jan/2024:12:00:00.000] in out/a 1/0/3/6/9 200 9 "
    '- - ---- 1/1/1/1/0 0/0 "GET {path} HTTP/1.1"',
    "Caddy": '{{"ts":"2024-01-{day}T12:00:00Z","request":{{"remote_ip":"10.0.0.1","method":"GET","uri":"{path}"}},'
    '"size":9,"status":200}}',
    "nginx in JSON": '{{"time_local":"{day}/Jan/2024:12:00:00 +0000","remote_addr":"10.0.0.1","status":"200",'
    '"request":"GET {path} HTTP/1.1"}}',
    "table": "2024-01-{day} 12:00:00,10.0.0.1,{path},200",
}
_HEADERS = {
    "CloudFront": "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs-uri-stem sc-status "
    "cs-uri-query\n",
    "IIS": "#Software: IIS\n#Fields: date time cs-method cs-uri-stem cs-uri-query c-ip sc-status\n",
    "table": "timestamp,ip,url,status\n",
}
LOGS = {
    name: _HEADERS.get(name, "") + "".join(line.format(day=day, path=path) + "\n" for day, path in _REQUESTS)
    for name, line in _LINES.items()
}
