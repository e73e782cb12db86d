"""Immutable values, compared by their fields and stored as JSON without any code."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from ..priors.joint import FromFit
from ..priors.stated import build, named_prior, require_named


@dataclass(frozen=True, eq=False, repr=False)
class Value:
    """A model, or an option of one."""

    def option_values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _set(self, **options: Any) -> None:
        """Normalise options while the value is being built."""
        for name, option in options.items():
            object.__setattr__(self, name, option)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and _key(self) == _key(other)

    def __hash__(self) -> int:
        return hash(_key(self))

    def _defaults(self) -> dict[str, Any]:
        return {field.name: field.default for field in fields(self)}

    def call(self) -> str:
        """How the value is written in Python, without the options left at their defaults."""
        defaults = self._defaults()
        changed = []
        for field in sorted(fields(self), key=lambda field: bool(field.kw_only)):
            if field.repr and getattr(self, field.name) not in (defaults[field.name], None, {}):
                changed.append(f"{field.name}={getattr(self, field.name)!r}")
        return f"{type(self).__name__}({', '.join(changed)})"

    def __repr__(self) -> str:
        return self.call()


def _key(item: Any) -> Any:
    if isinstance(item, Value):
        return type(item), _key(vars(item))
    if isinstance(item, FromFit):
        return item.origin, item.index
    if isinstance(item, Distribution):
        named = named_prior(item)
        return id(item) if named is None else _key(named)
    if isinstance(item, Mapping):
        return tuple((name, _key(entry)) for name, entry in item.items())
    if isinstance(item, tuple | list | np.ndarray):
        return tuple(map(_key, item))
    return item


def encode(item: Any) -> Any:
    """A value as nested dicts, lists and scalars."""
    if isinstance(item, Value):
        if extra := vars(item).keys() - item.option_values().keys():
            raise ValueError(f"To save {type(item).__name__}, make {sorted(extra)} dataclass fields.")
        return {
            "class": type(item).__name__,
            "module": type(item).__module__,
            "options": encode(item.option_values()),
        }
    if isinstance(item, FromFit):
        return {"from_fit": item.stored()}
    if isinstance(item, Distribution):
        return require_named(item, "saved")._asdict()
    if isinstance(item, Mapping):
        return {"items": {name: encode(entry) for name, entry in item.items()}}
    if isinstance(item, tuple | list):
        return [encode(entry) for entry in item]
    return item.item() if isinstance(item, np.generic) else item


def decode(item: Any) -> Any:
    """The inverse of `encode`. It builds only classes that are already defined, and imports nothing."""
    if isinstance(item, list):
        return tuple(map(decode, item))
    if not isinstance(item, dict):
        return item
    if "family" in item:
        return build(item["family"], item["arguments"])
    if "from_fit" in item:
        return FromFit.restored(**item["from_fit"])
    if "items" in item:
        return {name: decode(entry) for name, entry in item["items"].items()}
    return _defined_class(item["class"], item["module"])(**decode(item["options"]))


def _descendants(parent: type[Value]) -> Iterator[type]:
    for child in parent.__subclasses__():
        yield child
        yield from _descendants(child)


def _defined_class(name: str, module: str) -> type:
    def is_ours(module: str) -> bool:
        return module.startswith("priorzoo.")

    namesakes = [each for each in _descendants(Value) if each.__name__ == name]
    found = [each for each in namesakes if is_ours(each.__module__) == is_ours(module)]
    if not found:
        raise LookupError(
            f"it needs the class {name} (from {module}). Define or import that class first: "
            "a saved fit holds no code"
        )
    in_same_module = [each for each in found if each.__module__ == module]
    return (in_same_module or found)[-1]
