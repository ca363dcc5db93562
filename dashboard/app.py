"""The script that Streamlit runs for each visit: the navigation, the choice of edge, and the page."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import streamlit as st

from dashboard import widgets
from dashboard.edge import EdgeState, library_address, open_edge
from dashboard.inputs import Inputs
from dashboard.views import budget, cache, federation, overview, provider, replay, sources
from edged.errors import UserError
from edged.store.reader import read_health, read_state

REFRESH_SECONDS = 5
EDGE_PAGES: dict[str, tuple[str, Callable[[EdgeState], None]]] = {
    "overview": ("Overview", overview.show),
    "provider": ("What the provider sees", provider.show),
    "sources": ("Sources", sources.show),
    "cache": ("Cache", cache.show),
    "budget": ("Budget", budget.show),
    "federation": ("Federation", federation.show),
}


def chosen_edge(inputs: Inputs) -> Path:
    edges = inputs.edges()
    return edges.get(st.session_state.get("edge", ""), next(iter(edges.values()), inputs.state_dir))


@st.fragment(run_every=REFRESH_SECONDS)
def show_edge(inputs: Inputs, show: Callable[[EdgeState], None]) -> None:
    try:
        with open_edge(chosen_edge(inputs)) as edge:
            if edge.is_replay:
                widgets.notices("neutral", f"This is a replay of a trace under {edge.health.policy}, not a live edge.")
            show(edge)
    except (UserError, OSError) as error:
        reason = str(error)
        widgets.verdict("neutral", "Nothing to show yet", f"{reason[:1].upper()}{reason[1:]}.")
        widgets.aside("This page fills by itself once the edge runs. To see a working one first, run edged demo.")


def choose_edge(inputs: Inputs, *, shown: bool) -> None:
    names = list(inputs.edges())
    if len(names) > 1 and shown:
        st.selectbox("Edge", names, key="edge", label_visibility="collapsed", width=200, persist_state="session")


@st.fragment(run_every=REFRESH_SECONDS)
def link_to_library(inputs: Inputs) -> None:
    with suppress(UserError, OSError), read_state(chosen_edge(inputs)) as state:
        if (health := read_health(state)) and health.url:
            widgets.link("Open the library", library_address(health.url, st.context.headers.get("Host", "")))


def main() -> None:
    given = st.secrets["edged"]
    inputs = Inputs(Path(given["state"]), [Path(path) for path in given["replays"]])
    pages = {
        path: st.Page(partial(show_edge, inputs, show), title=title, url_path=path, default=path == "overview")
        for path, (title, show) in EDGE_PAGES.items()
    }
    replays = st.Page(partial(replay.show, inputs), title="Replay", url_path="replay")
    for_households = [page for path, page in pages.items() if path != "federation"]
    page = st.navigation({"": for_households, "For researchers": [pages["federation"], replays]}, position="top")
    st.set_page_config(f"{page.title} \N{MIDDLE DOT} edged", Path(__file__).with_name("icon.svg"), layout="wide")
    st.logo(str(Path(__file__).with_name("logo.svg")), size="large")
    st.html(Path(__file__).with_name("style.css"))
    with st.container(horizontal=True, vertical_alignment="center"):
        st.title(page.title, anchor=False)
        choose_edge(inputs, shown=page is not replays)
        with st.container(width="content"):
            link_to_library(inputs)
    if note := given["note"]:
        widgets.aside(note)
    page.run()


main()
