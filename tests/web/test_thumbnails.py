import io
import random

import pytest
from msgspec.structs import replace
from PIL import Image

from edged.live.catalog_index import Catalog
from edged.net.client import MAX_REDIRECTS
from edged.net.faults import Forbidden
from edged.sources.access import Access
from edged.store.thumbnails import THUMBNAILS
from edged.thumbnails import download
from edged.thumbnails.shrink import shrunk
from edged.thumbnails.shrinker import Shrinker
from edged.thumbnails.space import LEAST_BYTES
from edged.web.assets import FOLDER
from edged.web.video import LibraryVideo
from tests.support.origin import send_no_length, status

PLACEHOLDER = (FOLDER / "placeholder.jpg").read_bytes()


@pytest.fixture
def in_process(monkeypatch):
    """Spares a test the start of the program that shrinks images."""

    async def shrink(self, data):
        return shrunk(data)

    monkeypatch.setattr(Shrinker, "shrunk", shrink)


def asked(origin):
    return [int(exchange.path.removeprefix("pictures/")) for exchange in origin.log if "pictures" in exchange.path]


async def served(edge, video):
    answer = await edge.get(LibraryVideo.of(edge.entries[video]).thumbnail)
    assert (answer.status, answer.content_type) == (200, "image/jpeg")
    return answer.body


async def held(edge):
    return "".join([video for video in edge.entries if await served(edge, video) != PLACEHOLDER])


async def test_only_pixels_reach_a_browser_and_a_missing_one_causes_no_request(edge, library, origin, monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 100_000)
    script, noise = b"<script>alert(1)</script>", random.Random(1).randbytes(64 * 64 * 3)
    Image.frombytes("RGB", (64, 64), noise).save(whole := io.BytesIO(), "JPEG")
    images = {
        "j": library.image(size=(1920, 1080), comment=script) + script,
        "p": library.image("PNG", mode="RGBA", colour=(0, 128, 128, 255)),
        "w": library.image("WEBP"),
        "g": library.image("GIF"),
    }
    others = {
        "html": b"\xff\xd8\xff\xe0<html>" + script,
        "svg": b"<svg xmlns='http://www.w3.org/2000/svg'>" + script + b"</svg>",
        "cut": whole.getvalue()[:1500],
        "bomb": library.image("PNG", (4000, 4000), 0, "1"),
        "tiff": library.image("TIFF"),
        "large": library.image() + bytes(100_000),
        "endless": library.image() + bytes(100_000),
        "absent": b"",
    }
    for video, picture in (images | others).items():
        library.add(video, picture)
    origin.faults |= {"pictures/11": send_no_length, "pictures/12": status(404)}
    await edge.start()
    await library.pictured()
    assert await held(edge) == "jpwg"
    for video in images:
        picture = Image.open(io.BytesIO(body := await served(edge, video)))
        assert (picture.format, script in body, picture.width <= 480) == ("JPEG", False, True)
        assert picture.getpixel((9, 9)) == pytest.approx((0, 128, 128), abs=8)
    assert len((await library.page("/")).xpath("//ul[@class='grid']//img")) == len(images)
    await edge.start()
    await library.pictured()
    assert (await held(edge), asked(origin)) == ("jpwg", list(range(1, 13)))
    assert (await edge.get("/thumbnails/bm8.jpg")).status == 404


async def test_the_order_and_number_depend_on_the_catalog_whatever_is_watched(edge, library, origin, in_process):
    for number, video in enumerate("abcdefgh"):
        library.add(video, library.image(), released=1e9 + number, views=100 - number)
    limit = {"thumbnails": 4 * LEAST_BYTES}
    await edge.start(library=limit)
    await edge.play("d")
    await library.page("/watch?v=e"), await library.page("/?q=e"), await served(edge, "e")
    await library.pictured()
    assert (asked(origin), await held(edge)) == ([8, 1, 7, 2], "abgh")
    library.add("i", library.image(), released=2e9, views=0)
    await edge.live.updates.set_catalog(Catalog(edge.entries.values()))
    await library.pictured()
    assert (asked(origin)[4:], await held(edge)) == ([9], "abhi")
    await edge.start(library={"thumbnails": 0})
    await library.pictured()
    assert (len(asked(origin)), await held(edge)) == (5, "")


async def test_a_picture_that_videos_share_is_fetched_once_and_a_days_bytes_are_bounded(
    edge, library, origin, in_process, monkeypatch
):
    monkeypatch.setattr("edged.thumbnails.sync.LEAST_DAILY_BYTES", 0)
    for video in "abcdef":
        library.add(video, library.image() + bytes(150_000))
    edge.entries["b"] = replace(edge.entries["b"], thumbnail=edge.entries["a"].thumbnail)
    await edge.start(library={"thumbnails": 100_000})
    await library.pictured()
    assert (asked(origin), await held(edge)) == ([1, 3, 4], "abcd")


@pytest.mark.parametrize(("fault", "tries"), [(status(429, Retry_After="60"), 1), (status(500), 3)])
async def test_a_host_in_trouble_is_left_alone_and_tried_later(edge, library, origin, in_process, fault, tries):
    for number, video in enumerate("abcdef", 1):
        library.add(video, library.image())
        origin.faults[f"pictures/{number}"] = fault
    await edge.start()
    await library.pictured()
    assert (len(asked(origin)), await held(edge)) == (tries, "")
    origin.faults.clear()
    await edge.start()
    await library.pictured()
    assert await held(edge) == "abcdef"[tries:]
    later = edge.live.clock.now() + 4000
    edge.live.clock.now = lambda: later
    library.add("g", library.image())
    await edge.live.updates.set_catalog(Catalog(edge.entries.values()))
    await library.pictured()
    assert await held(edge) == "abcdefg"


async def test_each_redirect_is_put_to_the_sources_guard(edge, library, origin, in_process, monkeypatch):
    def check(self, url):
        if url.name == "closed":
            raise Forbidden("closed")

    monkeypatch.setattr(Access, "check", check)
    for number, target in enumerate(("/open", "/closed", "/pictures/3", "file:///x"), 1):
        library.add("abcd"[number - 1], b"")
        origin.faults[f"pictures/{number}"] = status(302, Location=target, Set_Cookie="who=1")
    origin.files |= {"open": library.image(), "closed": library.image()}
    await edge.start()
    await library.pictured()
    assert (await held(edge), origin.asked("closed"), asked(origin).count(3)) == ("a", [], MAX_REDIRECTS + 1)
    assert not any("Cookie" in exchange.headers for exchange in origin.log)


async def test_a_damaged_file_is_set_aside_and_filled_again(edge, library, in_process, caplog):
    library.add("a", library.image())
    await edge.start()
    await library.pictured()
    await edge.stop()
    (edge.state / THUMBNAILS.file).write_bytes(b"not a database" * 1000)
    await edge.start()
    await library.pictured()
    assert (await held(edge), "is damaged" in caplog.text) == ("a", True)
    caplog.clear()


async def test_the_shrinker_starts_again_after_a_crash(library):
    shrinker = Shrinker()
    assert await shrinker.shrunk(b"text") == b""
    shrinker._process.kill()
    assert await shrinker.shrunk(library.image()) is None
    assert (await shrinker.shrunk(library.image())).startswith(b"\xff\xd8")
    await shrinker.close()
