"""An FMU's modelDescription.xml."""

import collections
from collections.abc import Iterable
from importlib import metadata
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..model import Model
from .fmu_variables import Variable, Variables, central_point

_CATEGORIES = "logStatusWarning", "logStatusDiscard", "logStatusError"


def description(
    model: Model, variables: Variables, name: str, guid: str, sources: Iterable[str]
) -> bytes:
    """`name` is an identifier, and `sources` are the files to compile."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description="A surrogate model with an error estimate",
        generationTool=f"jaxdmd {metadata.version('jaxdmd')}",
        variableNamingConvention="flat",
    )
    abilities = _texts(
        canHandleVariableCommunicationStepSize=True,
        canInterpolateInputs=bool(variables.controls),
        canGetAndSetFMUstate=True,
        canSerializeFMUstate=True,
    )
    files = SubElement(
        SubElement(root, "CoSimulation", abilities, modelIdentifier=name), "SourceFiles"
    )
    files.extend([Element("File", name=source) for source in sources])
    SubElement(root, "LogCategories").extend([Element("Category", name=x) for x in _CATEGORIES])
    if not model.steady:
        SubElement(root, "DefaultExperiment", _experiment(model))

    listed, counts = SubElement(root, "ModelVariables"), collections.Counter[str]()
    for variable in variables.in_order:
        listed.append(_element(variable, counts[variable.type]))
        counts[variable.type] += 1
    # Without a list of dependencies, an output may depend on every input, as it does.
    outputs = [str(i) for i, x in enumerate(variables.in_order, 1) if x.causality == "output"]
    structure = SubElement(root, "ModelStructure")
    for kind in ("Outputs", "InitialUnknowns"):
        SubElement(structure, kind).extend([Element("Unknown", index=index) for index in outputs])
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _experiment(model: Model) -> dict[str, str]:
    point = central_point(model)
    first, last = model.time_range(point)
    step = model._surrogate.predictor.sampling(point[None])[1][0]
    return _texts(startTime=first, stopTime=last, stepSize=step)


def _element(variable: Variable, reference: int) -> Element:
    changing = "continuous" if variable.type == "Real" else "discrete"
    element = Element(
        "ScalarVariable",
        name=variable.name,
        valueReference=str(reference),
        description=variable.description,
        causality=variable.causality,
        variability="fixed" if variable.causality == "parameter" else changing,
    )
    low, high = (None, None) if variable.bounds is None else variable.bounds
    SubElement(element, variable.type, _texts(min=low, max=high, start=variable.start))
    return element


def _texts(**values: Any) -> dict[str, str]:
    return {
        key: str(value if isinstance(value, bool) else float(value)).lower()
        for key, value in values.items()
        if value is not None and np.isfinite(value)
    }
