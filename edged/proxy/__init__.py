"""Everything between the players and the origin.

Toward players: `app` routes, `guards` and `limits` refuse, `proxy` finds a title or starts a miss, `answers` sends it.
Toward the origin: a `batch` runs one `member` for each title, which fills a `download` along its `course`, and the
`keeper` says where the bytes go. `ranges`, `spans`, `urls`, `sniff`, `outline`, `course` and `manifests` do no I/O.
"""
