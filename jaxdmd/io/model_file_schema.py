"""The names in a model file, and the classes and attributes that they stand for.

The stored names are a promise: a file of any released version opens in every later release.
When an attribute is renamed, keep its stored name. When what is stored changes, raise `VERSION`
and teach `from_tree` to convert the nodes of older files. docs/model-file.md explains each name.
"""

from ..clock import Clock, Curve, Polynomial
from ..dmd import ExactDMD, KernelDMD, OptimizedDMD, ProjectedDMD
from ..model import Model
from ..rbf import RBF
from ..rbf.cardinal import Cardinal, Features
from ..rbf.scaling import Scaling
from ..report import Labels, Validation
from ..surrogate import Surrogate
from ..uncertainty import Uncertainty

FORMAT = "jaxdmd model"
VERSION = 1

_DMD = "rank tolerance delays lag skip affine stabilize"
# Node type: its class, and its fields as `stored` or `stored=attribute`.
_TABLE: dict[str, tuple[type, str]] = {
    "model": (
        Model,
        "params rbf dmd surrogate=_surrogate uncertainty=_uncertainty spectral=_spectral "
        "scales=_scales labels=_labels validation",
    ),
    "surrogate": (Surrogate, "bounds cardinal clock table decoder dmd decoded"),
    "cardinal": (Cardinal, "features gram tail tail_inverse left right"),
    "features": (Features, "kernel order degree scaling centres shape"),
    "scaling": (Scaling, "scales low inverse_span"),
    "clock": (Clock, "kind samples observed fixed_end start step window until lead opens"),
    "curve": (Curve, "values basis power bounds uncertainty factor"),
    "polynomial": (Polynomial, "scaling degree"),
    "uncertainty": (Uncertainty, "interpolation levels forecast variances roughness"),
    "labels": (Labels, "fields param_names channel_names"),
    "validation": (Validation, "leave_one_out backtest combined trusted_until basis noise notes"),
    "rbf": (RBF, "kernel shape scale degree smoothing order"),
    "exact_dmd": (ExactDMD, _DMD),
    "projected_dmd": (ProjectedDMD, _DMD),
    "optimized_dmd": (OptimizedDMD, f"{_DMD} iterations"),
    "kernel_dmd": (KernelDMD, f"{_DMD} kernel width relative_width degree relift landmarks"),
}

CLASSES = {node: cls for node, (cls, _) in _TABLE.items()}
NODES = {cls: node for node, cls in CLASSES.items()}
# Node type: stored name to attribute.
FIELDS = {
    node: {entry.split("=")[0]: entry.split("=")[-1] for entry in entries.split()}
    for node, (_, entries) in _TABLE.items()
}
