"""/healthz and /metrics. Neither names a video or a viewer.

Counters still show when someone watches and whether it was a hit, so only the networks in `metrics.allow` get them.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping
from ipaddress import IPv6Address, ip_address, ip_network

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edged.core.ledger import MILLIONTHS
from edged.live.edge import LiveEdge

HEADERS = {"Cache-Control": "no-store"}
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Gauges = Callable[[], Mapping[str, int]]


def add_routes(app: web.Application, edge: LiveEdge, gauges: Gauges, allowed: Iterable[str]) -> None:
    networks = [ip_network(network, strict=False) for network in allowed]
    registry = CollectorRegistry()
    registry.register(EdgeCollector(edge, gauges))
    ProcessCollector(registry=registry)

    async def healthz(request: web.Request) -> web.Response:
        if edge.accounts.writer.fault:
            return web.Response(status=503, text="the ledger cannot be written\n", headers=HEADERS)
        if edge.reporter.media_fault:
            return web.Response(status=503, text="videos cannot be stored\n", headers=HEADERS)
        return web.Response(text="ok\n", headers=HEADERS)

    async def metrics(request: web.Request) -> web.Response:
        client = ip_address(request.remote or "0.0.0.0")
        if isinstance(client, IPv6Address):
            client = client.ipv4_mapped or client
        if not any(client in network for network in networks):
            return web.Response(status=403, text="this address is not in the edge's metrics.allow\n", headers=HEADERS)
        return web.Response(body=generate_latest(registry), headers=HEADERS | {"Content-Type": METRICS_TYPE})

    app.router.add_get("/healthz", healthz)
    app.router.add_get("/metrics", metrics)


class EdgeCollector(Collector):
    def __init__(self, edge: LiveEdge, gauges: Gauges) -> None:
        self._edge, self._gauges = edge, gauges

    def collect(self) -> Iterator[Metric]:
        yield from self._counters()
        yield from self._circle()
        edge, cache, gauges = self._edge, self._edge.core.cache, self._gauges()
        for name, meaning, value in (
            ("catalog_videos", "Videos in the catalog.", len(edge.catalog.entries())),
            ("cache_titles", "Videos in the cache or on their way to it.", len(cache.sizes)),
            ("cache_bytes", "Bytes used or reserved.", cache.used),
            ("cache_capacity_bytes", "The cache's size.", cache.capacity),
            ("decoy_bytes_today", "Decoy bytes since midnight UTC.", edge.allowance.used_today()),
            ("ledger_lost", "1 while budgets count as spent after damage to the ledger.", edge.accounts.exhausted),
            ("unwritable_files", "State files whose latest write failed.", len(edge.reporter.faults())),
            ("federation_ready", "1 while the edge takes part in rounds.", edge.learning.federation.state == "ready"),
            ("batches", "Batches being fetched.", gauges["batches"]),
            ("connections", "Open connections of players.", gauges["connections"]),
            ("tasks", "Tasks on the event loop.", len(asyncio.all_tasks())),
        ):
            yield GaugeMetricFamily(f"edged_{name}", meaning, value)

    def _circle(self) -> Iterator[Metric]:
        if circle := self._edge.health.circle:
            totals = self._edge.recorder.totals()
            yield GaugeMetricFamily("edged_circle_members", "Edges in the circle.", len(circle.members))
            yield GaugeMetricFamily("edged_circle_present", "Edges in its rounds now.", len(circle.present))
            yield GaugeMetricFamily("edged_circle_owed", "Videos to catch up on.", circle.owed)
            yield CounterMetricFamily("edged_circle_fetches", "The circle's fetches.", totals["circle_fetches"])
            yield CounterMetricFamily("edged_circle_joined", "Edges that joined in, summed.", totals["circle_edges"])
            yield _by_label("circle_messages_refused", "Circle messages refused.", "reason", circle.refusals)

    def _counters(self) -> Iterator[Metric]:
        totals, learning = self._edge.recorder.totals(), self._edge.learning
        views = {"hit": totals["hits"], "miss": totals["requests"] - totals["hits"]}
        covers = {"full": totals["full_cover"], "partial": totals["partial_cover"], "bare": totals["bare"]}
        sent = {"hit": totals["hit_bytes"], "miss": totals["miss_bytes"]}
        yield _by_label("views", "Views.", "result", views)
        yield _by_label("misses", "Batches, by how many of their decoys they had.", "cover", covers)
        yield _by_label("served_bytes", "Bytes sent to players.", "result", sent)
        yield _by_label("refusals", "Requests turned away by a limit.", "reason", self._edge.recorder.refusals)
        yield _by_label("rounds", "Federated rounds that ended.", "outcome", learning.rounds)
        yield _by_label("messages_refused", "Federation messages refused.", "reason", learning.federation.refusals)
        yield CounterMetricFamily("edged_decoys", "Decoys fetched.", totals["decoys"])
        yield CounterMetricFamily("edged_decoy_bytes", "Bytes fetched for decoys.", totals["decoy_bytes"])
        yield CounterMetricFamily("edged_budget_spent", "Epsilon charged.", totals["charged"] / MILLIONTHS)


def _by_label(name: str, meaning: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"edged_{name}", meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family
