"""Films whose batches go on trial. Chunks are small, and each holds ten seconds."""

CHUNK = 16 << 10
CHUNKS = 40


def add_films(edge, names="abcde"):
    return {video: edge.add(video, CHUNKS * CHUNK, duration=10 * CHUNKS) for video in names}


def sent(origin, videos="abcde"):
    return [sum(exchange.sent for exchange in origin.log if exchange.path[0] == video) for video in videos]


async def sample(edge, video, chunks=3, **headers):
    return await edge.play(video, Range=f"bytes=0-{chunks * CHUNK - 1}", **headers)


def drafts(edge):
    return list(edge.state.glob("media/unfinished/*"))
