"""The structs that ``c/types.c`` declares, so that the tables can name their fields."""

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Field(NamedTuple):
    """``kind`` is the C type, or "pointer"."""

    name: str
    kind: str


def template(file_name: str) -> str:
    return (files(__package__) / "c" / file_name).read_text("ascii")


@cache
def fields_of(struct: str) -> list[Field]:
    text = re.sub(r"/\*.*?\*/", "", template("types.c"), flags=re.DOTALL)
    bodies = {name: body for body, name in re.findall(r"typedef struct[^{;]*\{([^}]*)\} (\w+);", text)}
    fields = []
    for declaration in bodies[struct].split(";")[:-1]:
        kind, names = declaration.replace("const ", "").replace("struct ", "").split(maxsplit=1)
        for name in map(str.strip, names.split(",")):
            fields.append(Field(name.lstrip("*"), "pointer" if name.startswith("*") else kind))
    return fields


@cache
def bytes_of(struct: str, bytes_of_a_real: int) -> int:
    """Return its size on a processor of 32 bits, where each field is aligned to its own size."""
    sizes = [{"real": bytes_of_a_real, "int16_t": 2}.get(field.kind, 4) for field in fields_of(struct)]
    total = 0
    for size in sizes:
        total += -total % size + size
    return total + -total % max(sizes)
