"""One run on a row of cubes, written in each format from the format's description."""

import dataclasses
import gzip
import json
from functools import partial

import h5py
import numpy as np
import pyvista
from scipy.io import netcdf_file

HEXAHEDRON = 12


@dataclasses.dataclass
class MeshRun:
    """`nodes` and the arrays are (time, site, component)."""

    times: np.ndarray
    nodes: np.ndarray
    on_nodes: dict
    on_cells: dict

    @property
    def cells(self):
        return 4 * np.arange(self.nodes.shape[1] // 4 - 1)[:, None] + np.arange(8)

    @property
    def arrays(self):
        sides = ((False, self.on_nodes), (True, self.on_cells))
        return [(name, on_cells, x) for on_cells, side in sides for name, x in side.items()]

    def dataset(self, step):
        mesh = pyvista.UnstructuredGrid({HEXAHEDRON: self.cells}, self.nodes[step])
        for name, on_cells, values in self.arrays:
            (mesh.cell_data if on_cells else mesh.point_data)[name] = values[step]
        return mesh


def mesh_run(seed=0, cubes=3, steps=5):
    """Its numbers are eighths, which text and single precision hold exactly."""
    random = np.random.default_rng(seed)
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    nodes = np.array([(x, *corner) for x in range(cubes + 1) for corner in square], float)

    def values(sites, components):
        return random.integers(1, 800, (steps, sites, components)) / 8

    material = np.tile(np.arange(cubes, dtype=float)[:, None], (steps, 1, 1))
    return MeshRun(
        np.arange(steps) / 4,
        np.tile(nodes, (steps, 1, 1)),
        {"T": values(len(nodes), 1), "u": values(len(nodes), 3)},
        {"p": values(cubes, 1), "stress": values(cubes, 6), "material": material},
    )


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def numbered(folder, run, suffix="vtu", binary=True, timed=True):
    for step, time in enumerate(run.times):
        mesh = run.dataset(step)
        if timed:
            mesh.field_data["TimeValue"] = [time]
        mesh = pyvista.MultiBlock([mesh]) if suffix == "vtm" else mesh
        mesh.save(folder / f"flow_{5 * step}.{suffix}", binary=binary)
    return f"flow_*.{suffix}"


def pvd(folder, run):
    numbered(folder, run, timed=False)
    entries = "".join(
        f'<DataSet timestep="{time}" part="0" file="flow_{5 * step}.vtu"/>\n'
        for step, time in enumerate(run.times)
    )
    (folder / "flow.pvd").write_text(
        f'<VTKFile type="Collection">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
    )
    return "flow.pvd"


def collection(folder, entries, suffix="vtu"):
    """The only run of a sweep, from pairs of a time and a dataset. Gives the pattern."""
    lines = []
    for number, (time, dataset) in enumerate(entries):
        dataset.save(folder / f"entry_{number}.{suffix}")
        lines.append(f'<DataSet timestep="{time}" part="0" file="entry_{number}.{suffix}"/>')
    (folder / "run_1.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{"".join(lines)}</Collection></VTKFile>'
    )
    return folder / "run_{rate}.pvd"


def file_series(folder, run):
    numbered(folder, run, timed=False)
    files = [{"name": f"flow_{5 * k}.vtu", "time": time} for k, time in enumerate(run.times)]
    text = json.dumps({"file-series-version": "1.0", "files": files})
    (folder / "flow.vtu.series").write_text(text)
    return "flow.vtu.series"


def vtkhdf(folder, run):
    steps, nodes, cells = np.arange(len(run.times)), run.nodes.shape[1], len(run.cells)
    entries = {
        "NumberOfPoints": [nodes],
        "NumberOfCells": [cells],
        "NumberOfConnectivityIds": [8 * cells],
        "Points": run.nodes.reshape(-1, 3),
        "Connectivity": run.cells.ravel(),
        "Offsets": 8 * np.arange(cells + 1),
        "Types": np.full(cells, HEXAHEDRON, np.uint8),
        "Steps/Values": run.times,
        "Steps/PointOffsets": nodes * steps,
        "Steps/NumberOfParts": 0 * steps + 1,
    }
    entries |= {f"Steps/{name}Offsets": 0 * steps for name in ("Part", "Cell", "ConnectivityId")}
    for name, on_cells, values in run.arrays:
        side = "CellData" if on_cells else "PointData"
        entries[f"{side}/{name}"] = np.concatenate(values)
        entries[f"Steps/{side}Offsets/{name}"] = values.shape[1] * steps
    with h5py.File(folder / "flow.vtkhdf", "w") as file:
        root = file.create_group("VTKHDF")
        root.update(entries)
        root.attrs.update(Version=[2, 0], Type=np.bytes_("UnstructuredGrid"))
        root["Steps"].attrs["NSteps"] = len(steps)
    return "flow.vtkhdf"


def xdmf(folder, run, storage="HDF"):
    with h5py.File(folder / "flow.h5", "w") as file:

        def item(name, values):
            file[name] = values
            if storage == "Binary":
                values.tofile(folder / f"{name}.bin")
            text = {"HDF": f"flow.h5:/{name}", "XML": words(values), "Binary": f"{name}.bin"}
            return (
                f'<DataItem Format="{storage}" Dimensions="{words(values.shape)}" Precision="8" '
                f'NumberType="{"Int" if name == "cells" else "Float"}">{text[storage]}</DataItem>'
            )

        topology, grids = item("cells", run.cells), []
        for step, time in enumerate(run.times):
            arrays = "".join(
                f'<Attribute Name="{name}" Center="{"Cell" if on_cells else "Node"}">'
                f"{item(f'{name}{step}', values[step])}</Attribute>\n"
                for name, on_cells, values in run.arrays
            )
            grids.append(
                f'<Grid><Time Value="{time}"/>\n'
                f'<Topology TopologyType="Hexahedron">{topology}</Topology>\n'
                f"<Geometry>{item(f'nodes{step}', run.nodes[step])}</Geometry>\n{arrays}</Grid>\n"
            )
    (folder / "flow.xdmf").write_text(xdmf_text("".join(grids)))
    return "flow.xdmf"


def xdmf_text(grids, before=""):
    return (
        f'<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{before}\n'
        f'<Grid GridType="Collection" CollectionType="Temporal">\n{grids}</Grid></Domain></Xdmf>\n'
    )


def exodus(folder, run, bare_block=False):
    """It holds scalars only, and the names of the components tell what belongs together.

    A bare block repeats the first cube, and has no arrays on it."""
    endings = {1: [""], 3: ["_x", "_y", "_z"], 6: ["_xx", "_yy", "_zz", "_xy", "_yz", "_zx"]}
    blocks = [run.cells, run.cells[:1]][: 1 + bare_block]
    with netcdf_file(folder / "flow.e", "w") as file:
        file.api_version = file.version = np.float32(5.22)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "cubes"
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "len_line": 81, "four": 4}
        sizes |= {"num_dim": 3, "num_nodes": run.nodes.shape[1], "num_el_blk": len(blocks)}
        sizes["num_elem"] = sum(map(len, blocks))
        for k, cells in enumerate(blocks, 1):
            sizes |= {f"num_el_in_blk{k}": len(cells), f"num_nod_per_el{k}": 8}
        for name, size in sizes.items():
            file.createDimension(name, size)

        def store(name, kind, values, *axes):
            variable = file.createVariable(name, kind, axes)
            variable[:] = values
            return variable

        store("time_whole", "d", run.times, "time_step")
        store("eb_status", "i", 1, "num_el_blk")
        store("eb_prop1", "i", 1 + np.arange(len(blocks)), "num_el_blk").name = "ID"
        for k, cells in enumerate(blocks, 1):
            axes = f"num_el_in_blk{k}", f"num_nod_per_el{k}"
            store(f"connect{k}", "i", cells + 1, *axes).elem_type = "HEX8"
        for axis, values in zip("xyz", run.nodes[0].T, strict=True):
            store(f"coord{axis}", "d", values, "num_nodes")
        sides = (
            ("nod", run.on_nodes, "", "num_nodes"),
            ("elem", run.on_cells, "eb1", "num_el_in_blk1"),
        )
        for side, arrays, block, sites in sides:
            names = [name + end for name, x in arrays.items() for end in endings[x.shape[2]]]
            file.createDimension(f"num_{side}_var", len(names))
            letters = np.array(names, "S33").view("S1").reshape(-1, 33)
            store(f"name_{side}_var", "c", letters, f"num_{side}_var", "len_name")
            for k, values in enumerate(np.concatenate([*arrays.values()], 2).transpose(2, 0, 1)):
                store(f"vals_{side}_var{k + 1}{block}", "d", values, "time_step", sites)
    return "flow.e"


def ensight(folder, run, binary=False, bare_block=False):
    def encoded(item):
        if isinstance(item, str):
            return item.encode().ljust(80, b"\0") if binary else f"{item}\n".encode()
        is_whole = np.asarray(item).dtype.kind == "i"
        if binary:
            return np.asarray(item, "<i4" if is_whole else "<f4").tobytes()
        rows = np.atleast_2d(item) if is_whole else np.reshape(item, (-1, 1))
        form = "{:10d}" if is_whole else "{:12.5e}"
        return "".join("".join(map(form.format, row)) + "\n" for row in rows).encode()

    for step, nodes in enumerate(run.nodes):
        head = ["C Binary"] * binary + ["cubes", "in a row", "node id off", "element id off"]
        part = ["part", 1, "all", "coordinates", len(nodes), nodes.T, "hexa8", len(run.cells)]
        files = {"geo": [*head, *part, run.cells + 1]}
        if bare_block:
            files["geo"] += ["part", 2, "bare", "coordinates", 8, nodes[:8].T, "hexa8", 1]
            files["geo"].append(run.cells[:1] + 1)
        for name, on_cells, values in run.arrays:
            own = values[step].T[[0, 1, 2, 3, 5, 4] if values.shape[2] == 6 else ...]
            files[name] = [name, "part", 1, "hexa8" if on_cells else "coordinates", own]
        for name, items in files.items():
            (folder / f"flow.{name}{step:02d}").write_bytes(b"".join(map(encoded, items)))
    kinds = {1: "scalar", 3: "vector", 6: "tensor symm", 9: "tensor asym"}
    variables = "".join(
        f"{kinds[x.shape[2]]} per {'element' if on_cells else 'node'}: 1 {name} flow.{name}**\n"
        for name, on_cells, x in run.arrays
    )
    (folder / "flow.case").write_text(
        f"FORMAT\ntype: ensight gold\nGEOMETRY\nmodel: 1 flow.geo**\nVARIABLE\n{variables}"
        f"TIME\ntime set: 1\nnumber of steps: {len(run.times)}\nfilename start number: 0\n"
        f"filename increment: 1\ntime values: {words(run.times)}\n"
    )
    return "flow.case"


def foam_file(path, kind, body, form="ascii"):
    path.parent.mkdir(parents=True, exist_ok=True)
    entries = f"format {'binary' if form == 'binary' else 'ascii'};\nclass {kind};"
    content = f"FoamFile\n{{\nversion 2.0;\n{entries}\nobject {path.name};\n}}\n".encode()
    content += body + b"\n"
    if form == "gzip":
        path, content = path.with_suffix(".gz"), gzip.compress(content)
    path.write_bytes(content)


def foam_list(values, form="ascii", prefix=""):
    if form == "binary":
        return b"%d\n(%b)" % (len(values), values.astype("<f8").tobytes())
    rows = (f"{prefix}({words(row)})" if np.size(row) > 1 else words(row) for row in values)
    return "\n".join([str(len(values)), "(", *rows, ")"]).encode()


def foam_mesh(folder, nodes):
    cubes, mesh = len(nodes) // 4 - 1, folder / "constant" / "polyMesh"
    ring, cells = np.arange(4), np.arange(cubes)
    across = [4 * cell + 4 + ring for cell in cells]
    sides = np.array([[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
    faces = [*across, ring[::-1], *(4 * cell + side for cell in cells for side in sides)]
    patch = f"1(walls {{type wall; nFaces {4 * cubes + 2}; startFace {cubes - 1};}})"
    foam_file(mesh / "points", "vectorField", foam_list(nodes))
    foam_file(mesh / "faces", "faceList", foam_list(faces, prefix="4"))
    foam_file(mesh / "owner", "labelList", foam_list([*cells, 0, *cells.repeat(4)]))
    foam_file(mesh / "neighbour", "labelList", foam_list(cells[1:]))
    foam_file(mesh / "boundary", "polyBoundaryMesh", patch.encode())


def openfoam(folder, run, form="ascii", decomposed=False):
    """Decomposed, the first processor has the last cubes."""
    foam_mesh(folder, run.nodes[0])
    cubes, kinds = np.arange(len(run.cells)), {1: "scalar", 3: "vector", 6: "symmTensor"}
    pieces = {"processor0": cubes[1:], "processor1": cubes[:1]} if decomposed else {"": cubes}
    for piece, cells in pieces.items():
        nodes, home = np.unique(run.cells[cells]), folder / piece
        if decomposed:
            foam_mesh(home, run.nodes[0, nodes])
            for name, own in (("point", nodes), ("cell", cells)):
                path = home / "constant" / "polyMesh" / f"{name}ProcAddressing"
                foam_file(path, "labelList", foam_list(own))
        for step, time in enumerate(run.times):
            if step and (run.nodes[step] != run.nodes[step - 1]).any():
                moved = foam_list(run.nodes[step, nodes], form)
                foam_file(home / f"{time:g}" / "polyMesh" / "points", "vectorField", moved, form)
            for name, on_cells, values in run.arrays:
                own, kind = values[step, cells if on_cells else nodes], kinds[values.shape[2]]
                own = own[:, [0, 3, 5, 1, 4, 2]] if kind == "symmTensor" else own
                body = b"dimensions [0 0 0 0 0 0 0];\ninternalField nonuniform List<%b> %b;\n%b" % (
                    kind.encode(),
                    foam_list(own, form),
                    b"boundaryField {walls {type zeroGradient;}}",
                )
                kind = f"{'vol' if on_cells else 'point'}{kind[0].upper()}{kind[1:]}Field"
                foam_file(home / f"{time:g}" / name, kind, body, form)
    return "case.foam"


WRITERS = {
    "pvd": pvd,
    "series": file_series,
    "vtu": numbered,
    "vtm": partial(numbered, suffix="vtm"),
    "legacy ascii": partial(numbered, suffix="vtk", binary=False),
    "legacy binary": partial(numbered, suffix="vtk"),
    "vtkhdf": vtkhdf,
    "xdmf": xdmf,
    "xdmf inline": partial(xdmf, storage="XML"),
    "xdmf binary": partial(xdmf, storage="Binary"),
    "exodus": exodus,
    "ensight ascii": ensight,
    "ensight binary": partial(ensight, binary=True),
    "foam ascii": openfoam,
    "foam binary": partial(openfoam, form="binary"),
    "foam gzip": partial(openfoam, form="gzip"),
    "foam decomposed": partial(openfoam, form="binary", decomposed=True),
}


def write_sweep(folder, kind, runs):
    """The runs get the parameters 1, 2, ... Gives the pattern of their names."""
    for rate, run in enumerate(runs, 1):
        (folder / f"run_{rate}").mkdir(parents=True)
        name = WRITERS[kind](folder / f"run_{rate}", run)
    return folder / "run_{rate}" / name
