"""Which store is meant, worked out without importing MLflow."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from npag.errors import InputError
from npag.lab.process.secrets import MASK, conceal, reveal, well_formed, without_login
from npag.lab.storage import sql

# A database file on this machine, or any other URI that MLflow knows, with its secrets masked.
Address = Path | str

_SQLITE = "sqlite:///"
_LOGINS = {"MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN"}


def locate(uri: Address | None = None, folder: Path | None = None) -> Address:
    """`uri`, else MLFLOW_TRACKING_URI, else mlflow.db. Relative paths start at `folder`, or here."""
    uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or Path("mlflow.db")
    if isinstance(uri, str):
        if uri.startswith(_SQLITE) and "?" not in uri:
            uri = Path(unquote(uri.removeprefix(_SQLITE)))
        elif uri.startswith("databricks") or re.match(r"(?!file:)[\w+.-]+://.", uri):
            return conceal(reveal(uri).rstrip("/"))
        else:
            raise InputError(
                f"{_shown(uri)!r} is not a tracking URI that npag can use. "
                "Give a database (sqlite:///mlflow.db) or a server (http://HOST:5000)."
            )
    return ((folder or Path.cwd()) / uri).resolve()


def as_uri(address: Address) -> str:
    """The text that `locate` turns back into `address`."""
    return _SQLITE + quote(str(address), safe="/\\: ") if isinstance(address, Path) else address


def is_server(address: Address) -> bool:
    return isinstance(address, str) and address.startswith(("http://", "https://"))


def is_shared_database(address: Address) -> bool:
    """Whether it is a database that is reached by its URI, such as PostgreSQL."""
    return isinstance(address, str) and sql.is_database(address)


def connectable(address: str) -> str:
    """The address with its secrets, to connect with and for nothing else."""
    if MASK in reveal(address):
        conceal(os.environ.get("MLFLOW_TRACKING_URI", "").rstrip("/"))
    uri = reveal(address)
    if MASK in uri and is_server(uri) and _LOGINS & os.environ.keys():
        uri = without_login(uri)
    if MASK in uri:
        raise InputError(
            f"npag stores no password, so {address} lacks its own. Put it in place of {MASK}, "
            "or set MLFLOW_TRACKING_URI to the whole address if it is MLflow's."
        )
    return sql.with_driver(well_formed(uri))


def _shown(uri: str) -> str:
    """Its scheme may be what is missing."""
    return conceal(uri) if "://" in uri else conceal(f"x://{uri}").removeprefix("x://")
