"""Whether the hub's libraries are installed, and how to add them."""

from importlib.util import find_spec

from edge.errors import InputError

MODULES = (
    "alembic", "apprise", "argon2", "fastapi", "jinja2", "python_multipart", "sqlalchemy",
    "uvicorn", "xstatic",
)  # fmt: skip


def require_hub_extra(what: str) -> None:
    """Raise InputError, which starts with `what`, unless the `hub` extra is installed."""
    if not all(map(find_spec, MODULES)):
        raise InputError(f"{what} needs an extra: pip install 'coldhop[hub]'")
