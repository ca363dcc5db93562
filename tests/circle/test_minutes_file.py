from edged.circle.minutes_file import MinutesFile


async def test_minutes_that_could_not_be_written_are_written_once_the_disk_is_back(tmp_path, caplog):
    state = tmp_path / "state"
    file = MinutesFile(state)
    file.minutes.owed = [b"12345678"]
    for _ in range(2):
        await file.save()
    state.mkdir()
    await file.save()
    assert (MinutesFile(state).minutes.owed, len(caplog.records)) == ([b"12345678"], 1)
