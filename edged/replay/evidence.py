"""What the provider can work out about each member of a batch, with hindsight. Nothing here reads which was real."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from edged.core.arrays import Floats, Ints
from edged.replay.provider import ProviderView

NEVER = 1e12  # stands for the distance to something that did not happen
REACHES = (0.0003, 0.002, 0.012, 0.08)  # how far around a batch to count, as shares of all batches


class _Occurrences:
    """Answers questions on when things happened, for things with integer keys and batches as time."""

    def __init__(self, keys: Ints, batches: Ints) -> None:
        self._stride = int(batches.max()) + 2
        self._sorted = np.concatenate(([-self._stride * 2], np.sort(keys * self._stride + batches), [2**62]))

    def _place(self, keys: Ints, batches: Ints) -> Ints:
        return np.asarray(self._sorted.searchsorted(keys * self._stride + batches.clip(0, self._stride - 1)))

    def count(self, keys: Ints, start: Ints, stop: Ints) -> Ints:
        return self._place(keys, stop) - self._place(keys, start)

    def nearest(self, keys: Ints, batches: Ints, step: int) -> Ints:
        """The batch of the `step`-th occurrence after each of `batches`, or before it if negative; else -1."""
        place = self._place(keys, batches + 1) + step - 1 if step > 0 else self._place(keys, batches) + step
        key, batch = np.divmod(self._sorted[place.clip(0, len(self._sorted) - 1)], self._stride)
        return np.where((key == keys) & (keys >= 0), batch, -1)


class Evidence:
    """Named columns, with one row for each member of the chosen batches."""

    def __init__(self, view: ProviderView, chosen: Ints) -> None:
        self._view = view
        all_batches, all_videos = view.batches, view.videos.astype(np.int64)
        self.rows = np.flatnonzero(np.isin(all_batches, chosen))
        self.batches, self._videos = all_batches[self.rows], all_videos[self.rows]
        self._anywhere = _Occurrences(all_videos, all_batches)
        self._here = _Occurrences(view.edges[all_batches] * len(view.metadata) + all_videos, all_batches)
        self._first, self._last = np.zeros_like(self.batches), np.full_like(self.batches, len(view.sizes))
        self.columns: dict[str, Floats] = {}
        self._add(position=self.rows - (view.sizes.cumsum() - view.sizes)[self.batches])
        self._popularity()
        self._repeats()
        self._catalog()
        self._sums()

    def _add(self, **columns: ArrayLike) -> None:
        self.columns |= {name: np.asarray(column, np.float64) for name, column in columns.items()}

    def _keys(self, videos: Ints) -> Ints:
        return np.where(videos < 0, -1, self._view.edges[self.batches] * len(self._view.metadata) + videos)

    @cached_property
    def _turn(self) -> Ints:
        """Each batch's number among those of its own edge."""
        order = np.argsort(self._view.edges, kind="stable")
        turn = np.empty_like(order)
        turn[order] = np.arange(len(order))
        return turn

    def _distance(self, other: Ints) -> Floats:
        return np.where(other < 0, NEVER, np.abs(self._turn[other] - self._turn[self.batches]))

    def _popularity(self) -> None:
        videos, now, count = self._videos, self.batches, self._anywhere.count
        before, after = count(videos, self._first, now), count(videos, now + 1, self._last)
        self._add(fetches_before=before, fetches_after=after, fetches=before + after)
        self._add(trend=(after + 1) / (before + 1) * (now + 1) / (self._last - now))
        for share in REACHES:
            reach = int(share * len(self._view.sizes)) + 1
            before, after = count(videos, now - reach, now), count(videos, now + 1, now + 1 + reach)
            self._add(
                **{f"before_{share}": before, f"after_{share}": after, f"trend_{share}": (after + 1) / (before + 1)}
            )
        for name, step in (("since_anywhere", -1), ("until_anywhere", 1)):
            other = self._anywhere.nearest(videos, now, step)
            self._add(**{name: np.where(other < 0, NEVER, np.abs(other - now))})

    def _repeats(self) -> None:
        keys, now, times = self._keys(self._videos), self.batches, self._view.times
        before, after = self._here.count(keys, self._first, now), self._here.count(keys, now + 1, self._last)
        self._add(here_before=before, here_after=after, here=before + after)
        self._add(here_share=(before + after + 1) / (self.columns["fetches"] + 1))
        for name, step in (("since_here", -1), ("until_here", 1)):
            other = self._here.nearest(keys, now, step)
            # Members that meet again in another batch are what an intersection of the two leaves.
            _, group, company = np.unique(now * (len(times) + 1) + other, return_inverse=True, return_counts=True)
            self._add(
                **{
                    name: self._distance(other),
                    f"{name}_but_one": self._distance(self._here.nearest(keys, now, 2 * step)),
                    f"seconds_{name}": np.where(other < 0, NEVER, np.abs(times[other] - times[now])),
                    f"company_{name}": np.where(other < 0, 0, company[group]),
                }
            )

    def _catalog(self) -> None:
        metadata, now = self._view.metadata, self.batches
        for name, link, step in (("previous", metadata.previous_episode, -1), ("next", metadata.next_episode, 1)):
            neighbour, run = self._videos, np.zeros(len(now))
            for distance in range(1, 5):
                neighbour = np.where(neighbour < 0, -1, link[neighbour])
                other = self._here.nearest(self._keys(neighbour), now, step)
                run += (run == distance - 1) & (other >= 0)
                if distance <= 2:
                    self._add(**{f"{name}_episode_{distance}": self._distance(other)})
            self._add(**{f"{name}_run": run, f"has_{name}": link[self._videos].clip(-1, 0)})
        self._add(age=(self._view.times[now] - metadata.released[self._videos]).clip(-NEVER, NEVER))

    def _sums(self) -> None:
        sums, videos, times = self._view.sums, self._videos, self._view.times
        if not sums:
            return
        starts, ends = np.array([each.start for each in sums]), np.array([each.end for each in sums])
        window = (starts.searchsorted(times[self.batches], "right") - 1).clip(0)
        running = np.zeros((len(sums) + 1, len(self._view.metadata)))
        for index, each in enumerate(sums):
            running[index + 1] = running[index]
            running[index + 1, : len(each.values)] += each.values
        values = np.zeros(len(videos))
        for index in np.unique(window).tolist():  # not from `running`, whose rounding would blur an exact zero
            rows = np.flatnonzero((window == index) & (videos < len(sums[index].values)))
            values[rows] = sums[index].values[videos[rows]]
        fetched = self._anywhere.count(videos, times.searchsorted(starts)[window], times.searchsorted(ends)[window])
        self._add(sum=values, fetched_in_window=fetched, sum_per_fetch=values / np.maximum(fetched, 1))
        self._add(sum_total=running[-1, videos], total_per_fetch=running[-1, videos] / (self.columns["fetches"] + 1))
        for reach in (1, 4, 16):
            before = running[window, videos] - running[(window - reach).clip(0), videos]
            after = running[(window + 1 + reach).clip(0, len(sums)), videos] - running[window + 1, videos]
            self._add(**{f"sum_before_{reach}": before, f"sum_after_{reach}": after})
            self._add(**{f"sum_surprise_{reach}": values - (before + after) / (2 * reach)})
