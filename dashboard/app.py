"""The script that Streamlit runs for each visit: the navigation, the choice of edge, and the page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import streamlit as st

from dashboard import widgets
from dashboard.edge import EdgeState, open_edge
from dashboard.sources import Inputs
from dashboard.views import budget, cache, federation, overview, provider, replay
from edged.errors import UserError

REFRESH_SECONDS = 5
EDGE_PAGES: dict[str, tuple[str, Callable[[EdgeState], None]]] = {
    "overview": ("Overview", overview.show),
    "budget": ("Budget", budget.show),
    "provider": ("What the provider sees", provider.show),
    "cache": ("Cache", cache.show),
    "federation": ("Federation", federation.show),
}


@st.fragment(run_every=REFRESH_SECONDS)
def show_edge(sources: Inputs, show: Callable[[EdgeState], None]) -> None:
    try:
        with open_edge(sources.edges().get(st.session_state.get("edge", ""), sources.state_dir)) as edge:
            if edge.is_replay:
                widgets.notices("neutral", f"This is a replay of a trace under {edge.health.policy}, not a live edge.")
            show(edge)
    except (UserError, OSError) as error:
        reason = str(error)
        widgets.verdict("neutral", "Nothing to show yet", f"{reason[:1].upper()}{reason[1:]}.")
        widgets.aside("This page fills by itself once the edge runs. To see a working one first, run edged demo.")


def choose_edge(sources: Inputs, *, shown: bool) -> None:
    names = list(sources.edges())
    if len(names) > 1 and shown:
        st.selectbox("Edge", names, key="edge", label_visibility="collapsed", width=200, persist_state="session")
    elif len(names) == 1:
        st.session_state["edge"] = names[0]


def main() -> None:
    given = st.secrets["edged"]
    sources = Inputs(Path(given["state"]), [Path(path) for path in given["replays"]])
    pages = [
        st.Page(partial(show_edge, sources, show), title=title, url_path=path, default=path == "overview")
        for path, (title, show) in EDGE_PAGES.items()
    ]
    page = st.navigation(
        [*pages, st.Page(partial(replay.show, sources), title="Replay", url_path="replay")], position="top"
    )
    st.set_page_config(f"{page.title} \N{MIDDLE DOT} edged", Path(__file__).with_name("icon.svg"), layout="wide")
    st.html(Path(__file__).with_name("style.css"))
    with st.container(horizontal=True, vertical_alignment="center"):
        st.title(page.title, anchor=False)
        choose_edge(sources, shown=page in pages)
    if note := given["note"]:
        widgets.aside(note)
    page.run()


main()
