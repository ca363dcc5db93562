"""A synthetic site, and homes that watch it in evening sittings.

A home has a language and perhaps English too, a taste in categories, and a few channels that it follows. It keeps
some shows going, skips an episode now and then, gives shows up, and returns to favourites. None of the numbers is
fitted to real viewers.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from benchmarks.scenes.scene import Scene, SceneView
from edged.core.settings import DAY, HOUR

FIRST_DAY = 1_772_409_600  # 2026-03-02
CHANNELS, HOMES, EDGES = 360, 2000, 30  # the first homes have an edge each
LANGUAGES = {"en": 9, "de": 4, "fr": 4, "it": 2, "pl": 1}  # weights, among channels and homes alike
CATEGORIES = ("comedy", "cooking", "drama", "games", "music", "news", "science", "travel")
SHOWS = 0.25  # of the channels
FOLLOWED, SHOWS_AT_ONCE = 8, 3
SITTING, ONE_MORE = 0.8, 0.75  # chances: of a sitting on any evening, and of another video in it
BINGES, RESUMES, REWATCHES, STAYS_LOYAL = 0.7, 0.25, 0.03, 0.6  # chances, tried in this order for each video
SKIPS, GIVES_UP, LEAVES_EARLY = 0.04, 0.1, 0.3  # chances: after an episode, and during any other video
NOVELTY, NEW_DAYS = 25, 4  # a new video draws so many times its lasting views, for about so long


@dataclass(eq=False)
class Upload:
    id: str
    channel: "Publisher"
    number: int
    released: int
    seconds: int
    merit: float

    def pull(self, now: float) -> float:
        days = (now - self.released) / DAY
        is_mid_show = self.channel.is_show and self.number > 0
        return self.merit * (0.1 if is_mid_show else 1) * (1 + NOVELTY / (1 + days / NEW_DAYS) ** 3)


class Publisher:
    def __init__(self, number: int, days: int, rng: random.Random) -> None:
        self.name, self.is_show = f"c{number}", rng.random() < SHOWS
        self.language, self.category = _language(rng), rng.choice(CATEGORIES)
        self.renown = rng.paretovariate(1.1)
        if self.is_show:
            first = rng.uniform(-400, days)
            dates = [first + 7 * week for week in range(rng.randint(6, 30))]
        else:
            dates = sorted(rng.uniform(-300, days) for _ in range(3 + int(rng.expovariate(1 / 20))))
        usual, spread = (rng.uniform(1200, 3300), 0.08) if self.is_show else (rng.lognormvariate(6.4, 0.7), 0.4)
        self.uploads = [
            Upload(
                id=f"v{rng.getrandbits(48):012x}",
                channel=self,
                number=place,
                released=int(FIRST_DAY + math.floor(date) * DAY + rng.uniform(6, 16) * HOUR),
                seconds=math.ceil(usual * rng.lognormvariate(0, spread)),
                merit=rng.lognormvariate(0, 0.8),
            )
            for place, date in enumerate(dates)
        ]
        self.out: list[Upload] = []
        self.pulls: list[float] = []  # running sums

    def begin_evening(self, now: float) -> None:
        self.out = [upload for upload in self.uploads if upload.released <= now]
        self.pulls = list(accumulate(upload.pull(now) for upload in self.out))


@dataclass
class Home:
    name: str
    rng: random.Random
    channels: list[Publisher]  # in its languages
    liking: list[float]  # running sums
    followed: list[Publisher]
    up_next: dict[Publisher, Upload] = field(default_factory=dict)
    watched: list[Upload] = field(default_factory=list)

    def sitting(self, now: float) -> Iterator[SceneView]:
        rng, video = self.rng, None
        while video is None or rng.random() < ONE_MORE:
            if (video := self._choose(video, now)) is None:
                return
            yield SceneView(int(now), self.name, video.id)
            self.watched.append(video)
            if video.channel.is_show:
                self._move_on(video)
                now += video.seconds + rng.uniform(1, 20)
            else:
                now += video.seconds * (rng.random() if rng.random() < LEAVES_EARLY else 1) + rng.expovariate(1 / 60)

    def _choose(self, last: Upload | None, now: float) -> Upload | None:
        rng, ready = self.rng, {show: each for show, each in self.up_next.items() if each.released <= now}
        if last and last.channel in ready and rng.random() < BINGES:
            return ready[last.channel]
        if ready and rng.random() < RESUMES:
            return rng.choice(list(ready.values()))
        if self.watched and rng.random() < REWATCHES:
            return rng.choice(self.watched)
        for _ in range(10):
            is_loyal = rng.random() < STAYS_LOYAL
            channel = rng.choice(self.followed) if is_loyal else rng.choices(self.channels, cum_weights=self.liking)[0]
            if channel.out and (video := rng.choices(channel.out, cum_weights=channel.pulls)[0]) not in self.watched:
                return video
        return None

    def _move_on(self, episode: Upload) -> None:
        show, number = episode.channel, episode.number + 1 + (self.rng.random() < SKIPS)
        self.up_next.pop(show, None)
        if number < len(show.uploads) and self.rng.random() >= GIVES_UP:
            self.up_next[show] = show.uploads[number]
        if len(self.up_next) > SHOWS_AT_ONCE:
            del self.up_next[next(iter(self.up_next))]


def homes_scene(seed: int, days: int) -> Scene:
    rng = random.Random(seed)
    site = [Publisher(number, days, rng) for number in range(CHANNELS)]
    everyone = [_home(f"h{number}", site, rng) for number in range(HOMES)]
    views: list[SceneView] = []
    for day in range(days):
        evening = FIRST_DAY + day * DAY + 17 * HOUR
        for channel in site:
            channel.begin_evening(evening)
        for home in everyone:
            if rng.random() < SITTING:
                views += home.sitting(evening + rng.uniform(0, 5) * HOUR)
    uploads = sorted((upload for channel in site for upload in channel.uploads), key=lambda upload: upload.id)
    return Scene(list(map(_described, uploads)), views, {home.name: home.name for home in everyone[:EDGES]})


def _language(rng: random.Random) -> str:
    return rng.choices(list(LANGUAGES), list(LANGUAGES.values()))[0]


def _home(name: str, site: list[Publisher], rng: random.Random) -> Home:
    languages = {_language(rng), *["en"] * (rng.random() < 0.4)}
    taste = {category: 0.05 + rng.gammavariate(0.6, 1) for category in CATEGORIES}
    channels = [channel for channel in site if channel.language in languages] or site
    liking = list(accumulate(channel.renown * taste[channel.category] for channel in channels))
    return Home(name, rng, channels, liking, rng.choices(channels, cum_weights=liking, k=FOLLOWED))


def _described(upload: Upload) -> dict[str, object]:
    channel = upload.channel
    return {
        "video": upload.id,
        "channel": channel.name,
        "series": channel.name if channel.is_show else "",
        "episode": upload.number + 1 if channel.is_show else "",
        "released": upload.released,
        "duration": upload.seconds,
        "language": channel.language,
        "category": channel.category,
    }
