"""The order of a video's bytes, and what a viewer's seeks do to it, without a socket."""

from collections import Counter
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from edged.fetch.batches.playhead import Playhead
from edged.fetch.formats.outline import Part
from edged.fetch.members.schedule import CHUNK, FetchSchedule
from edged.fetch.members.spans import Spans


def playhead_of(seek):
    return Playhead(SimpleNamespace(seek=seek))


class Video:
    """Tracks of equal segments, each given as (count, bytes), over a minute. A track of one part is a long file."""

    def __init__(self, *tracks):
        self.have, self.end, self.sizes = Spans(), 0, {}
        self.tracks = [
            [Part(f"{t}/{n}", "", 60 * n / count, 60 * (n + 1) / count, t, ranged=count == 1) for n in range(count)]
            for t, (count, _) in enumerate(tracks)
        ]
        self.sizes = {part: size for track, (_, size) in zip(self.tracks, tracks, strict=True) for part in track}
        self.schedule = FetchSchedule(self.tracks, self.have)

    def fetch(self, pieces=10_000):
        fetched = []
        while len(fetched) < pieces and (piece := self.schedule.next()):
            part = piece.part
            if part.offset is None:
                part.offset, part.size = self.end, self.sizes[part]
                self.end += part.size
            stop = min(piece.stop, part.size)
            self.have.add(part.offset + piece.start, part.offset + stop)
            fetched.append((part.name, piece.start, stop))
        return fetched


tracks = st.lists(st.tuples(st.integers(1, 9), st.integers(1, 5 * CHUNK)), min_size=1, max_size=3)


@given(tracks, st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1)), max_size=6))
def test_whatever_the_seeks_each_byte_is_fetched_once(tracks, seeks):
    video, fetched = Video(*tracks), []
    for pieces, position in seeks:
        fetched += video.fetch(pieces)
        video.schedule.move(position)
    fetched += video.fetch()
    total = sum(video.sizes.values())
    assert sum(stop - start for _, start, stop in fetched) == video.have.first_absent(0) == total


@given(tracks, st.floats(0, 0.999), st.floats(0.001, 0.999))
def test_any_position_in_a_cell_leads_straight_to_it(tracks, target, share):
    video = Video(*tracks)
    video.fetch(1)
    part = video.tracks[0][int(target * len(video.tracks[0]))]
    byte = int(target * video.sizes[part]) if part.ranged else 0
    start, end = video.schedule.cell(part, byte)
    video.schedule.move(start + share * (end - start))
    if start > 0:
        name, first, stop = next(piece for piece in video.fetch() if piece[0].startswith("0/"))
        assert (name, first <= byte < stop) == (part.name, True)


def test_tracks_advance_together_and_a_segment_comes_after_its_key():
    video = Video((4, 10), (2, 10))
    key = Part("key", "")
    video.sizes[key], video.tracks[0][2].needs = 16, (key,)
    video.schedule.move(0.6)
    assert [name for name, _, _ in video.fetch()] == ["key", "0/2", "1/1", "0/3", "0/0", "1/0", "0/1"]


def test_a_long_audio_file_takes_turns_with_the_picture():
    names = [name for name, _, _ in Video((1, 20 * CHUNK), (1, CHUNK)).fetch()]
    assert {"0/0", "1/0"} == set(names[:6]) == set(names[-6:])


def test_a_seeks_position_is_spread_evenly_over_the_watched_segment():
    video, positions = Video((10, 10)), []
    for _ in range(2000):
        playhead_of(positions.append).enter("v", video.schedule, video.tracks[0][7], 0)
    quarters = Counter(int((position - 0.7) * 40) for position in positions)
    assert (set(quarters), min(quarters.values()) > 380) == ({0, 1, 2, 3}, True)


def test_playing_in_order_moves_nobody_and_a_jump_does_even_in_a_whole_video():
    video, positions = Video((20, 10)), []
    video.fetch()
    playhead = playhead_of(positions.append)
    for number in (0, 1, 2, 3, 2, 15, 16, 17):
        playhead.enter("v", video.schedule, video.tracks[0][number], 0)
        playhead.visit("v", video.schedule, video.tracks[0][number], 0, 10)
    assert [int(position * 20) for position in positions] == [15]


def test_a_seek_that_asks_for_the_sound_first_gives_one_new_position():
    video, positions = Video((20, 10), (20, 10)), []
    playhead = playhead_of(lambda position: (positions.append(position), video.schedule.move(position)))
    playhead.rescue(video.schedule, video.tracks[1][15], 0)
    playhead.enter("v", video.schedule, video.tracks[0][15], 0)
    assert [int(position * 20) for position in positions] == [0, 15]


def test_waiting_for_the_end_of_a_file_of_unknown_size_moves_nobody():
    video, positions = Video((1, 10)), []
    [[part]] = video.tracks
    part.offset = 0
    video.schedule.begin(part)
    video.have.add(0, 5)
    playhead_of(positions.append).rescue(video.schedule, part, 0)
    assert positions == []


def test_a_viewer_who_plays_into_a_gap_brings_back_an_earlier_position_and_not_the_gaps_own():
    video, positions = Video((20, 10)), []
    playhead = playhead_of(lambda position: (positions.append(position), video.schedule.move(position)))
    video.fetch(5)
    playhead.enter("v", video.schedule, video.tracks[0][15], 0)
    playhead.rescue(video.schedule, video.tracks[0][15], 0)
    playhead.rescue(video.schedule, video.tracks[0][5], 0)
    assert (positions[1:], video.fetch(1)) == ([0], [("0/5", 0, 10)])
