import asyncio
import logging

from edged import jobs
from edged.daemon.journal import Discreet


async def test_a_job_that_fails_starts_again_and_the_journal_quotes_nothing_of_it(monkeypatch, caplog):
    monkeypatch.setattr(jobs, "RETRY_SECONDS", 0)
    video, runs = "a-private-film", asyncio.Queue()

    async def job():
        runs.put_nowait(None)
        raise KeyError(video)

    task = asyncio.create_task(jobs.keep_running("learn", job))
    await runs.get()
    await runs.get()
    task.cancel()
    line = Discreet().format(caplog.records[0])
    assert "'learn' failed" in line
    assert "KeyError" in line
    assert video not in line


def test_a_librarys_message_stays_out_of_the_journal(caplog):
    logging.getLogger("aiohttp.server").error("Error handling request from %s", "192.0.2.7")
    line = Discreet().format(caplog.records[0])
    assert "aiohttp.server" in line
    assert "192.0.2.7" not in line
