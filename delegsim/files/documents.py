"""JSON and TOML files: finding them, reading them, and checking them against a schema."""

import json
import re
import tomllib
from collections import Counter
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from delegsim.files import limits
from delegsim.files.spelling import decode, folded, number, tidy
from delegsim.model.errors import InputError, located, unknown
from delegsim.model.instance import LARGEST_AMOUNT

Number = Annotated[float, BeforeValidator(number)]
"""A number, which may be typed as text such as "$1.50" or "33%"."""

Amount = Annotated[Number, Field(ge=0, le=LARGEST_AMOUNT)]

Name = Annotated[
    str,
    BeforeValidator(
        lambda v: tidy(str(v)) if isinstance(v, str | Real) and type(v) is not bool else v
    ),
]
"""A name. One that is a number needs no quotes."""

_TOO_DEEP = f"it is nested more than {limits.NESTING} levels deep. Flatten it."
_LONG_KEY = re.compile(rf"""^[ \t\[]*+(?:[\w"' -]++\.){{{limits.NESTING}}}""", re.MULTILINE)
_MENDS = {
    "model_type": "Give a table of keys and values",
    "dict_type": "Give a table of keys and values",
    "list_type": "Give a list in square brackets",
    "tuple_type": "Give a list in square brackets",
    "string_type": "Give text in quotes",
}


class Strict(BaseModel):
    """The base of every file's schema: frozen, finite, and with no key that it does not know."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )
    NEWEST_FORMAT: ClassVar[int] = 1

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = [field.alias or name for name, field in cls.model_fields.items()]
        if all(key in fields and key != "format" for key in data):
            return data
        data = respelt(data, [*fields, "format"])
        version = data.get("format", 1) if "format" in fields else data.pop("format", 1)
        require_format(version, cls.NEWEST_FORMAT)
        if cls.model_config["extra"] == "forbid":
            for key in data:
                if key not in fields:
                    raise unknown("key", key, fields)
        return data

    @field_validator("*", mode="before")
    @classmethod
    def _keyword_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            kind = cls.model_fields[str(info.field_name)].annotation
            if get_origin(kind) is Literal:
                return next((k for k in get_args(kind) if folded(str(k)) == folded(value)), value)
        return value


Schema = TypeVar("Schema", bound=BaseModel)


def require_format(version: object, newest: int) -> None:
    """Refuse a file whose `format` this release cannot read."""
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"format: the file has format {version}, and this release reads up to {newest}. "
            "Upgrade delegsim."
        )
    if version not in range(1, newest + 1) and version != str(newest):
        raise InputError(f"format: found {version!r}. Write {newest}, or leave the key out.")


def respelt(data: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    """`data` with each key that is one of `keys`, but for case and spaces, spelt as there."""
    spellings = {folded(key): key for key in keys}
    return _unique([(spellings.get(folded(str(key)), key), value) for key, value in data.items()])


def validated(model_class: type[Schema], data: object) -> Schema:
    """`data` as a `model_class`, or an InputError that names the first bad field and its mend."""
    try:
        return model_class.model_validate(data)
    except ValidationError as failure:
        # Of a union's branches, the one that got furthest is the one the user meant.
        errors = failure.errors(include_url=False)
        first = errors[0]["loc"][:1]
        rivals = [(_place(data, e["loc"]), e) for e in errors[:20] if e["loc"][:1] == first]
        place, error = max(rivals, key=lambda rival: len(re.findall(r"[.\[]", rival[0])))
    if error["type"] == "value_error":
        fault = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        fault = f"the key {error['loc'][-1]!r} is missing. Add it."
    else:
        mend = _MENDS.get(error["type"]) or re.sub("^Input should be", "Give", error["msg"])
        fault = f"found {error['input']!r:.60}. {mend}."
    raise InputError(f"{place}: {fault}" if place else fault)


def _place(data: Any, steps: tuple[int | str, ...]) -> str:
    """A path such as actions[2].cost, without the steps that are pydantic's own."""
    place = ""
    for step in steps:
        if isinstance(data, list | tuple) and isinstance(step, int) and step < len(data):
            place, data = f"{place}[{step}]", data[step]
        elif isinstance(data, dict):
            for key in data:
                if folded(str(key)) == folded(str(step)):
                    place, data = f"{place}.{step}", data[key]
                    break
    return place.removeprefix(".")


def read_document(path: str | Path) -> dict[str, Any]:
    """The table in a JSON or TOML file. Errors name the file."""
    path = Path(path)
    with located(path):
        raw = limits.read_bytes(path, limits.JSON_BYTES)
        text = re.sub(r"\r+\n?", "\n", decode(raw, path)).rstrip("\x1a\0")
        if not text.strip():
            raise InputError("the file is empty. Give a JSON or TOML file with content.")
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        try:
            data = _json(text) if is_json else _toml(text)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except InputError:
            raise
        except ValueError:
            raise InputError("a number has thousands of digits. Shorten it.") from None
        if not isinstance(data, dict):
            raise InputError("the file holds no table of keys. Start it with { and end it with }.")
        _require_shallow(data)
        return data


def _json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        nearby = text[max(error.pos - 40, 0) : error.pos + 40]
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            + _syntax_mend(nearby, "Check the commas, double quotes and brackets there.")
        ) from None


def _toml(text: str) -> Any:
    limits.require_bytes(len(text), limits.TOML_BYTES)
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        nearby = text.split("\n")[int(line[1]) - 1] if line else ""
        mend = "Write each key once, as key = value, with text in quotes and a decimal point."
        raise InputError(f"this is not valid TOML: {error}. {_syntax_mend(nearby, mend)}") from None


def _syntax_mend(nearby: str, otherwise: str) -> str:
    for pattern, mend in (
        ("```", "Remove the code fence."),
        ("[“”„‘’]", 'Replace the curly quotes with straight ones (").'),
        ("[\xa0\u200b]", "Replace the non-breaking or invisible space with a plain one."),
        (r'"[^"]*\\[^"]*"', "Write a path with / in place of \\."),
        (r",\s*[]}]", "Remove the comma before the closing bracket."),
        (r"(^|\s)(//|/\*)", "Remove the comment."),
    ):
        if re.search(pattern, nearby):
            return mend
    return otherwise


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        twin = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the key {twin!r} appears twice in one table. Remove one.")
    return table


def _require_shallow(data: dict[str, Any]) -> None:
    level: list[Any] = [data]
    for _ in range(limits.NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if type(child) in (dict, list)
        ]
    if level:
        raise InputError(_TOO_DEEP)


def _bundle() -> Path:
    return Path(str(import_module("delegsim.scenarios").__file__)).parent


def bundled(suffix: str) -> list[str]:
    """The names of the bundled instances (".json") or scenarios (".toml")."""
    return sorted(path.stem for path in _bundle().glob(f"*.{suffix.lstrip('.')}"))


def locate(source: str | Path, suffix: str, folder: Path | None = None) -> Path:
    """The file that `source` means: a path, relative to `folder` if given, or a bundled name."""
    path = relative(source, folder)
    if path.exists() and not path.is_dir():
        return path
    names = bundled(suffix)
    for name in names:
        if folded(name) == folded(str(source)):
            return _bundle() / f"{name}.{suffix.lstrip('.')}"
    fault = "this is a folder, not a file" if path.is_dir() else "there is no such file"
    if path.suffix or len(Path(source).parts) > 1:
        raise InputError(f"{path}: {fault}. Check the path.")
    raise InputError(f"{path}: {fault}, and it is an {unknown('bundled name', str(source), names)}")


def relative(source: str | Path, folder: Path | None) -> Path:
    """A path from a file in `folder`, which may have been written on Windows."""
    text = str(source)
    if "\0" in text or any(len(part.encode(errors="replace")) > 255 for part in Path(text).parts):
        raise InputError(f"{text!r:.60} cannot be a file's name. Check the path.")
    if folder is None:
        return Path(text)
    return folder / text if (folder / text).exists() else folder / text.replace("\\", "/")
