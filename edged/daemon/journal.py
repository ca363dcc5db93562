"""What the daemon prints. It outlives `edged forget` and others can read it, so it names no video and no viewer."""

import logging
import traceback


class Discreet(logging.Formatter):
    """Our own messages are written with care. A library's, or an exception's, can quote a request, so it is cut."""

    def format(self, record: logging.LogRecord) -> str:
        ours = record.name.partition(".")[0] == "edged"
        line = record.getMessage() if ours else f"{record.name} reported a fault ({record.module}:{record.lineno})"
        if record.exc_info and record.exc_info[1] is not None:
            line += f"\n{_where_raised(record.exc_info[1])}"
        return line


def open_journal() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(Discreet())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("edged").setLevel(logging.INFO)


def _where_raised(error: BaseException) -> str:
    own = "".join(traceback.format_tb(error.__traceback__)) + type(error).__name__
    inner = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    return "\n".join([own, *map(_where_raised, inner)])
