"""A design as an FMU of FMI 2.0: its description, its sources, and a binary for this machine."""

from __future__ import annotations

import io
import re
import sys
import uuid
import zipfile
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..errors import ModelError, SolverError
from ..files.disk import FilePath, write_atomically
from ..online.engine import Engine
from .building import library_bytes
from .fmu_variables import Variable, variables_of
from .pool import array_text
from .sources import c_sources, filled, identifier_like, require_identifier

_PLATFORMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}
_SAMPLES_OF_AN_EXPERIMENT = 100


def write_fmu(engine: Engine, path: FilePath, name: str | None, precision: str, budget: int | None) -> Path:
    try:
        file = Path(path)
    except TypeError:
        raise ModelError("expected the path of a file") from None
    if file.suffix.lower() != ".fmu":
        raise ModelError(f"the name of an FMU must end in .fmu; got {file.name!r:.80}")
    name = identifier_like(file.stem) if name is None else name
    require_identifier(name)
    headers, sources = _standard_headers(), c_sources(engine, precision, budget)
    variables, seconds = variables_of(engine), engine.form.plant.dt_in_seconds or 1.0
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, f'{sources.header}{variables}')}}}"
    texts = sources.named(name, fmu=filled("fmu.c", variables=_variables_text(variables, guid, seconds)))
    own_c = [file_name for file_name in texts if file_name.endswith(".c")]
    system, ending = _PLATFORMS.get(sys.platform, ("linux", "so"))
    options = ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-fvisibility=hidden", f"-I{headers}", *own_c]
    members = {
        "modelDescription.xml": _description(name, guid, variables, seconds, own_c),
        f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{name}.{ending}": library_bytes(texts, options),
        **{f"sources/{file_name}": text.encode("ascii") for file_name, text in texts.items()},
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, data in members.items():
            archive.writestr(member, data)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, content.getvalue())
    return file


def _standard_headers() -> Path:
    """An FMU does not carry them, as each tool that builds one has its own."""
    package = find_spec("fmpy")
    if package is None or package.origin is None:
        raise SolverError("an FMU is built with the standard's headers, which FMPy has; run 'pip install fmpy'")
    return Path(package.origin).parent / "c-code"


def _variables_text(variables: list[Variable], guid: str, seconds: float) -> str:
    groups = [variable.group.upper() for variable in variables]
    constants = {"GUID": f'"{guid}"', "SAMPLING_TIME": repr(float(seconds)), "VALUES": len(variables)}
    for group, count in Counter(groups).items():
        constants |= {f"AT_{group}": groups.index(group), f"COUNT_OF_{group}": count}
    starts = array_text("double", "start_values", (repr(variable.start) for variable in variables))
    return "\n".join([*(f"#define {key} {value}" for key, value in constants.items()), starts])


def _description(name: str, guid: str, variables: list[Variable], seconds: float, files: list[str]) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid, generationTool="switchmpc")
    root.attrib |= {"variableNamingConvention": "structured", "numberOfEventIndicators": "0"}
    abilities = {"modelIdentifier": name, "canNotUseMemoryManagementFunctions": "true", "canGetAndSetFMUstate": "true"}
    for interface, more in (
        ("ModelExchange", "completedIntegratorStepNotNeeded"),
        ("CoSimulation", "canHandleVariableCommunicationStepSize"),
    ):
        listing = SubElement(SubElement(root, interface, abilities | {more: "true"}), "SourceFiles")
        listing.extend(Element("File", name=file) for file in files)
    if units := sorted({_in_xml(variable.unit) for variable in variables} - {""}):
        SubElement(root, "UnitDefinitions").extend(Element("Unit", name=unit) for unit in units)
    times = {"startTime": 0, "stopTime": _SAMPLES_OF_AN_EXPERIMENT * seconds, "stepSize": seconds}
    SubElement(root, "DefaultExperiment", {key: repr(float(time)) for key, time in times.items()})
    SubElement(root, "ModelVariables").extend(_scalar(*numbered) for numbered in enumerate(variables))

    # An output that lists no dependencies depends on all inputs.
    outputs = [str(index) for index, variable in enumerate(variables, 1) if variable.causality == "output"]
    structure = SubElement(root, "ModelStructure")
    for kind in ("Outputs", "InitialUnknowns"):
        SubElement(structure, kind).extend(Element("Unknown", index=index) for index in outputs)
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def _scalar(place: int, variable: Variable) -> Element:
    _, name, causality, description, start, kind, unit = variable
    variability = "continuous" if (causality, kind) == ("input", "Real") else "discrete"
    element = Element("ScalarVariable", name=name, valueReference=str(place), description=_in_xml(description))
    element.attrib |= {"causality": causality, "variability": "fixed" if causality == "parameter" else variability}
    value = SubElement(element, kind, {"unit": _in_xml(unit)} if unit else {})
    if causality != "output":
        value.set("start", {"Real": repr(start), "Integer": str(int(start)), "Boolean": str(bool(start)).lower()}[kind])
    return element


def _in_xml(text: str) -> str:
    """XML has no place for the two last code points of the first plane."""
    return re.sub(r"[\s\ufffe\uffff]+", " ", text)
