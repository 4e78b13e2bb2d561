"""Whether a problem's materials, shapes and image fit each other, and the dimension of the mesh."""

from __future__ import annotations

from typing import Any

from iwg_par.errors import InputError
from iwg_par.problem.compiled_material import CompiledMaterial
from iwg_par.problem.model import Problem
from iwg_par.shapes import Discs, Image, Outline, Scan, Solid, Spheres


def check_roles(materials: list[CompiledMaterial]) -> None:
    if not materials:
        raise InputError("the problem needs at least one material")
    names = [material.name for material in materials]
    for material in materials:
        if names.count(material.name) > 1:
            raise InputError(f"two materials are named '{material.name}'")
        if material.level_set and material.regions:
            raise InputError(f"{material.place} has both a level set and a region; give one")
        if material.labels and (material.level_set or material.regions):
            raise InputError(f"{material.place} has both a label and a level set or region; give one")
        if material is not materials[-1] and not material.has_shape:
            raise InputError(
                f"{material.place} needs a level_set, outline, discs, image, spheres, solid, region or label: "
                "only the last claims the rest"
            )
    last = materials[-1]
    if last.level_set or last.has_jumps or last.has_contact:
        raise InputError(
            f"{last.place} is the last, so it claims the rest and takes no level set or jump, and no "
            "contact_resistance; put it earlier, or add a material after it"
        )


def checked_image(image: Any, materials: list[CompiledMaterial]) -> Scan | None:
    labelled = [material.place for material in materials if material.labels]
    if image is None and labelled:
        raise InputError(f"{labelled[0]} has a label, but the problem has no [image] for it to refer to")
    if image is not None and not isinstance(image, Scan):
        raise InputError(
            f"the problem's image must be a Scan, such as Scan(array) or Scan.read(path), not {type(image).__name__}"
        )
    return image


def check_dimensions(problem: Problem, dimension: int) -> None:
    given: dict[str, Any] = {f"'{name}'": value for name, value in problem.parameters.items()}
    given["the image"] = problem.image
    for material in problem.materials:
        given[f"the shape of material '{material.name}'"] = material.level_set
        given[f"the beta of material '{material.name}'"] = material.beta
        if dimension == 3 and material.region is not None:
            raise InputError(f"material '{material.name}' has a region, but 3D meshes are grids, and have no regions")
    for place, value in given.items():
        if isinstance(value, Scan) and len(value.n) != dimension:
            raise InputError(f"{place} has {len(value.n)} dimensions, but the mesh has {dimension}")
        if isinstance(value, Spheres) and dimension == 2:
            raise InputError(f'{place} is made of spheres, which need a mesh of the kind "cube"; in 2D, use discs')
        if isinstance(value, Solid) and dimension == 2:
            raise InputError(f'{place} is a solid, which needs a mesh of the kind "cube"; in 2D, use an outline')
        if isinstance(value, Discs | Outline | Image) and dimension == 3:
            kind = {Discs: "discs exist", Outline: "outlines exist"}.get(type(value), "the key `image` exists")
            raise InputError(
                f"{place}: {kind} only in 2D; in 3D, use a formula, spheres, a solid or the labels of [image]"
            )
