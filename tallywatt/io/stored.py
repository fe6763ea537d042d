"""Reading back a JSON file that Tallywatt wrote."""

from pathlib import Path
from typing import TypeVar, get_args

from pydantic import BaseModel, ValidationError

from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.nesting import load_json
from tallywatt.io.text import printable

FORMAT = 1
_MAX_BYTES = 16 * 2**20

_Model = TypeVar("_Model", bound=BaseModel)


def read_stored(path: Path, model: type[_Model], max_bytes: int = _MAX_BYTES, cure: str = "") -> _Model:
    text = read_text(path, max_bytes)
    formats = model.model_fields.get("format")
    latest = max(get_args(formats and formats.annotation), default=FORMAT)
    try:
        written = load_json(text)
        if (
            isinstance(written, dict)
            and isinstance(written.get("format"), int)
            and written["format"] > latest
        ):
            raise InputError(f"{path} is of format {written['format']}, which needs a newer Tallywatt.")
        return model.model_validate_json(text)
    except ValidationError as error:
        place = printable(".".join(map(str, error.errors()[0]["loc"])))
        raise InputError(
            f"{path}: {place or 'its content'} is missing or malformed. {cure}".rstrip()
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON: {error}. {cure}".rstrip()) from None
