from hypothesis import given
from hypothesis import strategies as st

from edged.fetch.members.spans import Spans
from edged.fetch.ranges import parse_content_range, parse_range

small = st.integers(0, 60)
header_like = st.text("bytes=-,/* 0123456789٣\n", max_size=30) | st.text()


@given(small, small, small)
def test_a_range_selects_what_a_slice_does(first, last, size):
    data = list(range(size))
    assert list(parse_range(f"bytes={first}-").within(size)) == data[first:]
    assert list(parse_range(f"bytes=-{last}").within(size)) == data[::-1][:last][::-1]
    closed = parse_range(f"bytes={first}-{last}")
    assert closed is None if last < first else list(closed.within(size)) == data[first : last + 1]


@given(header_like, small)
def test_no_header_selects_bytes_outside_the_file(text, size):
    for header in (text, f"bytes={text}"):
        wanted = parse_range(header)
        assert wanted is None or set(wanted.within(size)) <= set(range(size))


def test_ranges_that_are_not_understood_get_the_whole_file():
    headers = [None, "", "bytes=-", "bytes=0-1,5-6", "items=0-1", "bytes=a-b", "bytes=٣-", f"bytes={'9' * 5000}-"]
    assert [parse_range(header) for header in headers] == [None] * len(headers)


@given(small, small, small, header_like)
def test_a_content_range_is_taken_only_if_it_lies_within_its_file(first, last, size, noise):
    expected = (range(first, last + 1), size) if first <= last < size else None
    assert parse_content_range(f"bytes {first}-{last}/{size}") == expected
    parsed = parse_content_range(f"bytes {noise}")
    assert parsed is None or len(parsed[0]) > 0


@given(st.lists(st.tuples(small, small), max_size=12), small, small)
def test_spans_behave_as_a_set(runs, start, length):
    spans, members = Spans(), set()
    for run in runs:
        spans.add(*run)
        members.update(range(*run))
    assert spans.first_absent(start) == min(set(range(start, 200)) - members)
    stop = start + length
    assert spans.first_present(start, stop) == min(members & set(range(start, stop)), default=stop)
