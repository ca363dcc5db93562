"""The manual names everything public, and names nothing that does not exist."""

import re
from pathlib import Path

import click
import pytest

from cp_coordinator.cli import cli as coordinator_cli
from edged.cli import cli as edged_cli
from edged.config import config_keys

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]}
COMMANDS = {
    f"{program} {name}": group.get_command(None, name)
    for program, group in (("edged", edged_cli), ("cp-coordinator", coordinator_cli))
    for name in group.list_commands(None)
}


def mentions(text, name):
    return re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", text) is not None


def long_flags(command):
    return {flag for option in command.params for flag in option.opts + option.secondary_opts if flag.startswith("--")}


def undocumented(name, command):
    """A flag counts only on a page that names its command."""
    pages = [text for text in PAGES.values() if mentions(text, name)]
    if not pages:
        return [name]
    return [flag for flag in sorted(long_flags(command)) if not any(mentions(text, flag) for text in pages)]


def has_key(key):
    """As `table.key`, or as `key` in a section whose heading names `[table]`."""
    table, _, name = key.rpartition(".")
    sections = [section for text in PAGES.values() for section in re.split(r"(?m)^##+ ", text)]
    return any(
        f"`{key}`" in section or (f"[{table}]" in section.partition("\n")[0] and f"`{name}`" in section)
        for section in sections
    )


def anchors(text):
    """Of a page's headings, as GitHub spells them."""
    prose = re.sub(r"(?ms)^ *```.*?^ *```$", "", text)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose)}


def links_to_no_heading(page, text):
    return [
        f"{target}#{anchor}"
        for target, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#([^)]*)", text)
        if anchor not in anchors((page.parent / target).read_text() if target else text)
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_and_its_flags_are_documented(name):
    assert undocumented(name, COMMANDS[name]) == []


def test_every_config_key_is_documented():
    assert [key for key in config_keys() if not has_key(key)] == []


def test_a_new_command_flag_or_key_would_be_noticed():
    with_new_flag = click.Command("serve", params=[click.Option(["--config"]), click.Option(["--conf"])])
    assert undocumented("edged serve", with_new_flag) == ["--conf"]
    assert undocumented("edged serv", with_new_flag) == ["edged serv"]
    assert not has_key("log.listen")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_use_only_commands_and_flags_that_exist(page):
    for block in re.findall(r"(?ms)^```(?:sh|console)?\n(.*?)^```$|^```\w+\n.*?^```$", PAGES[page]):
        lines = block.replace("\\\n", " ")
        for name, rest in re.findall(
            r"(?m)^(?:\$ )?(?:sudo (?:-u \S+ )?)?(?:\S*bin/)?((?:edged|cp-coordinator) [a-z]+)([^|#&\n]*)", lines
        ):
            assert name in COMMANDS
            assert set(re.findall(r"(?<!\S)--[a-z-]+", rest)) <= long_flags(COMMANDS[name]) | {"--help"}, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_that_exist(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", PAGES[page])
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings_that_exist(page):
    assert links_to_no_heading(page, PAGES[page]) == []


def test_a_link_to_a_missing_heading_would_be_noticed():
    text = "## 1. Ann's `card`\n```sh\n# note\n```\n[a](#1-anns-card) [b](#note) [c](README.md#edged) [d](README.md#no)"
    assert links_to_no_heading(ROOT / "page.md", text) == ["#note", "README.md#no"]


def test_the_list_of_what_is_public_has_every_command():
    public = PAGES[ROOT / "docs/architecture.md"].partition("## What is public")[2]
    assert [name for name in COMMANDS if f"`{name.split()[1]}`" not in public] == []
