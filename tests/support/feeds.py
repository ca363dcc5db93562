"""Made-up feeds."""

from xml.sax.saxutils import escape

CDN = "https://cdn.example"  # named in entries, and never asked
NAMESPACES = (
    'xmlns:media="http://search.yahoo.com/mrss/" xmlns:itunes="http://www.itunes.com/dtds/podcast-1.0.dtd"'
    ' xmlns:podcast="https://podcastindex.org/namespace/1.0" xmlns:atom="http://www.w3.org/2005/Atom"'
)


def rss(*items, head="", title="Tide"):
    inner = "".join(f"<item>{item}</item>\n" for item in items)
    channel = f"<title>{title}</title>{head}{inner}<language>en</language>"
    return f'<rss version="2.0" {NAMESPACES}><channel>{channel}</channel></rss>'


def item(n, title=None, more="", *, guid=None, day=None, file=None, kind="audio/mpeg"):
    """Unless told otherwise, its title, guid, day and file all follow from `n`."""
    url = f"{CDN}/{file or f'{n}.mp3'}"
    return (
        f"<title>{escape(title or 'About ' + chr(96 + n) * 3)}</title><guid>{guid or f'g{n}'}</guid>{more}"
        f'<pubDate>{day or n} Jan 2024 09:00:00 GMT</pubDate><enclosure url="{url}" type="{kind}"/>'
    )
