"""The links of a plant file, and the channels on them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from peaktrack._files.spec_file import Table, errors_at
from peaktrack._files.spelling import unknown
from peaktrack.drive.links.base import Link
from peaktrack.drive.links.registry import make_link
from peaktrack.drive.signals import Channel
from peaktrack.errors import InvalidArgument


class Switchboard:
    """A link is made once a channel names it, so an unused one needs no extra and no password."""

    def __init__(self, tables: Table, folder: Path) -> None:
        self._folder = folder
        self._tables: dict[str, Table] = {}
        self.links: dict[str, Link] = {}
        if not tables:
            raise InvalidArgument('links is missing: under [links], give NAME = "ADDRESS"')
        for name, given in tables.items():
            with errors_at(f"links.{name}"):
                self._tables[name] = _checked(name, given)

    def make_links(self, channels: Iterable[str | None]) -> None:
        """Before `channel`, so that a link's mistake is not taken for a channel's."""
        for name in (text.partition(":")[0].strip() for text in channels if text):
            if name in self._tables and name not in self.links:
                options = dict(self._tables[name])
                with errors_at(f"links.{name}"):
                    self.links[name] = make_link(options.pop("url"), options, self._folder)

    def channel(self, key: str, text: str, is_written: bool = False) -> Channel:
        link, _, name = (part.strip() for part in text.partition(":"))
        with errors_at(key):
            if not name:
                first = next(iter(self._tables))
                raise InvalidArgument(f'give the link and the channel, as in "{first}:CHANNEL"')
            if link not in self._tables:
                raise InvalidArgument(f"the link {unknown(link, self._tables)}")
            self.links[link].check(name, is_written)
        return Channel(link, name)

    def needs_whole_writes(self, written: Sequence[Channel]) -> bool:
        return any(
            link.needs_whole_writes([channel.name for channel in written if channel.link == name])
            for name, link in self.links.items()
        )

    def identity(self, channel: Channel) -> tuple[str, str]:
        """Equal for one channel, even under two names of its link."""
        return repr(sorted(self._tables[channel.link].items())), channel.name


def refuse_passwords(given: object, place: str = "") -> None:
    if not isinstance(given, dict):
        return
    for key, inner in given.items():
        if key.lower() in ("password", "passwd", "pass", "pwd") and isinstance(inner, str | int):
            raise InvalidArgument(
                f"{place}{key}: keep the password out of this file: in the link's table, "
                'give password_env = "VARIABLE" or password_file = "FILE"'
            )
        refuse_passwords(inner, f"{place}{key}.")


def _checked(name: str, given: object) -> Table:
    if ":" in name:
        raise InvalidArgument("a link's name cannot hold a colon")
    table = {"url": given} if isinstance(given, str) else given
    if not (isinstance(table, dict) and isinstance(table.get("url"), str)):
        raise InvalidArgument('give an address in quotes, or a table with url = "ADDRESS"')
    if "@" in table["url"]:
        raise InvalidArgument("keep the login out of the address: give user and password_env")
    return table | {"url": table["url"].strip()}
