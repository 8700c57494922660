"""What every experiment has: its command line, its `paper` block and a report page."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from hydra.core.override_parser.overrides_parser import OverridesParser

from npag.errors import InputError
from npag.lab.config import schema
from npag.lab.config.read import Spec, read_config
from npag.lab.process.console import aligned, row
from npag.lab.report.manifest import MANIFEST, Manifest
from npag.lab.report.page import Section, write_page
from npag.lab.storage.files import write_files
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.parent import Summary
from npag.lab.tracking.curves import Curves

Block = TypeVar("Block")


def read_block(kind: type[Block], values: Any, key: str) -> Block:
    """The part of the config under `key`, as a dataclass."""
    return kind(**schema.read(schema.keys_of(kind), as_mapping(values, key), f"{key}."))


def as_mapping(values: Any, key: str) -> Mapping[str, Any]:
    if not isinstance(values, Mapping):
        raise InputError(f"{key} must hold keys and values, not {values!r}.")
    return values


class Session:
    """`given` holds the command line's overrides by key."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, config, arguments = campaign, campaign.config, campaign.arguments
        self.name = config.hydra.runtime.choices.get("experiment") or "experiment"
        overrides = OverridesParser.create(campaign.loader).parse_overrides(arguments)
        for override in overrides:
            if override.is_sweep_override() or override.key_or_group == "sweep":
                raise InputError(
                    f"experiment={self.name} plans its own runs, and takes no {override.input_line}."
                )
        self.given = {override.key_or_group: str(override.input_line) for override in overrides}
        self.spec = self.compose(arguments)
        self.paper = as_mapping(self.spec.config["paper"], "paper")

    def compose(self, overrides: list[str]) -> Spec:
        return read_config(self.campaign.compose(overrides))

    @contextmanager
    def open(self) -> Iterator[None]:
        with self.campaign.claim(has_studies=False):
            self.campaign.begin(self.spec, self.name, uuid.uuid4().hex)
            yield

    def publish(
        self,
        title: str,
        sections: Sequence[Section],
        curves: Curves,
        files: Mapping[str, str],
        manifest: Manifest | None = None,
    ) -> None:
        """Write the page and the files, print the page's tables, and complete the parent run."""
        campaign, folder = self.campaign, self.campaign.folder
        whole = campaign.gather(replace(manifest or campaign.manifest(), status="FINISHED"))
        files = {**files, MANIFEST: whole.text()} if manifest else files
        write_files(folder, files)
        written = write_page(folder, title, sections)
        for section in sections:
            if section.rows:
                print(f"\n{section.title}\n{aligned(section.rows)}")
            for warning in section.warnings:
                print(f"Warning: {warning}")
        print(f"\n{row('report', written[0])}")
        for line in campaign.conclude(whole, Summary(curves), written + [folder / name for name in files]):
            print(line)
