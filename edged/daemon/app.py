"""The edge's web application: media for players, and the library."""

from aiohttp import web

from edged.config import Config
from edged.daemon.circle import add_circle
from edged.live.edge import LiveEdge
from edged.playback.app import add_playback
from edged.web.routes import add_library


def build_app(edge: LiveEdge, config: Config) -> web.Application:
    app = web.Application()
    add_playback(app, edge, config)
    add_library(app, edge, config)
    add_circle(app, edge, config)
    return app
