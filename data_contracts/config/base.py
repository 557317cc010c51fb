"""What every section of the config is built from."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """A frozen table of the config, in which an unknown key is an error."""

    # Deferred, because the root model builds one schema for all its sections.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def _resolve(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).absolute()


ConfigPath = Annotated[Path, AfterValidator(_resolve)]
"""A path relative to the config's folder, which validation takes as `context["folder"]`."""
