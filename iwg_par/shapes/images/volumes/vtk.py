"""VTK's images, legacy .vtk and XML .vti, through VTK itself. A value of a point or of a cell is one voxel."""

from __future__ import annotations

import importlib
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from iwg_par.errors import InputError
from iwg_par.shapes.images.spacing import direction_warnings, stated
from iwg_par.shapes.images.stacks import Blocks, Layout, Stack
from iwg_par.shapes.images.volumes.datasets import chosen, require_one_volume
from iwg_par.shapes.libraries import library_for

_VTK_OWN = ("vtkGhostType", "vtkValidPointMask")


@contextmanager
def _module(name: str) -> Iterator[Any]:
    """VTK prints its failures and carries on, so they are collected and raised."""
    with library_for("vtkmodules.vtkCommonCore", "volumes", "VTK") as core:
        usual = core.vtkOutputWindow.GetInstance()
        verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
        core.vtkOutputWindow.SetInstance(window := core.vtkStringOutputWindow())
        core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
        try:
            yield importlib.import_module(f"vtkmodules.{name}")
        finally:
            core.vtkOutputWindow.SetInstance(usual)
            core.vtkLogger.SetStderrVerbosity(verbosity)
            if lines := window.GetOutput().strip().split("\n")[1:]:
                raise ValueError(lines[0].rpartition("): ")[2])


def _arrays(image: Any) -> dict[str, tuple[Any, bool]]:
    """By name: each array, and whether it belongs to the cells."""
    found = {}
    for data, is_of_cells in ((image.GetPointData(), False), (image.GetCellData(), True)):
        for index in range(data.GetNumberOfArrays()):
            if (array := data.GetArray(index)) is not None and array.GetName() not in _VTK_OWN:
                found[array.GetName()] = array, is_of_cells
    return found


def _counts(extent: np.ndarray, is_of_cells: bool) -> tuple[int, ...]:
    """Along z, y and x, from the first and last points along x, y and z."""
    return tuple(np.maximum(extent[:, 1] - extent[:, 0] + (not is_of_cells), 1)[::-1].tolist())


def _extent(image: Any) -> np.ndarray:
    return np.reshape(image.GetExtent(), (3, 2))


class _VtkImage(Blocks):
    def __init__(self, path: Path, dataset: str | None) -> None:
        self._path = path
        image, self._whole = self._header()
        arrays = _arrays(image)
        shapes = {name: _counts(self._whole, is_of_cells) for name, (_, is_of_cells) in arrays.items()}
        scalars = {name: shapes[name] for name, (array, _) in arrays.items() if array.GetNumberOfComponents() == 1}
        self.dataset = chosen(scalars if scalars and dataset is None else shapes, dataset)
        array, self._is_of_cells = arrays[self.dataset]
        require_one_volume(array.GetNumberOfComponents())
        dimension = 2 if self._whole[2, 0] == self._whole[2, 1] else 3
        self.shape = shapes[self.dataset][-dimension:]
        self.spacing = stated(image.GetSpacing()[:dimension][::-1], "the VTK header")
        matrix = image.GetDirectionMatrix()
        self.warnings = direction_warnings(np.array([[matrix.GetElement(i, j) for i in range(3)] for j in range(3)]))

    @abstractmethod
    def _header(self) -> tuple[Any, np.ndarray]:
        """An image with the file's arrays and spacing, and the file's whole extent."""

    @abstractmethod
    def _image(self, extent: np.ndarray) -> Any:
        """One that holds at least this extent."""

    def block(self, box: tuple[slice, ...]) -> np.ndarray:
        if is_flat := len(box) == 2:  # VTK's first row is at the bottom
            box = (slice(0, 1), slice(self.shape[0] - box[0].stop, self.shape[0] - box[0].start), box[1])
        wanted = self._whole[:, :1] + [(part.start, part.stop - (not self._is_of_cells)) for part in box[::-1]]
        image = self._image(np.minimum(wanted, self._whole[:, 1:]))
        with _module("util.numpy_support") as support:
            array = _arrays(image)[str(self.dataset)][0]
            if array.IsA("vtkBitArray"):
                bits, array = array, support.create_vtk_array(support.get_vtk_array_type(np.uint8))
                array.DeepCopy(bits)
            values = support.vtk_to_numpy(array).reshape(_counts(_extent(image), self._is_of_cells))
        starts = (wanted[:, 0] - _extent(image)[:, 0])[::-1]
        inner = tuple(slice(start, start + part.stop - part.start) for start, part in zip(starts, box, strict=True))
        return np.array(values[inner][0, ::-1] if is_flat else values[inner])


class _Legacy(_VtkImage):
    is_read_whole = True

    def _header(self) -> tuple[Any, np.ndarray]:
        image = self._image(np.empty(0))
        return image, _extent(image)

    def _image(self, extent: np.ndarray) -> Any:
        with _module("vtkIOLegacy") as legacy:
            reader = legacy.vtkDataSetReader()
            reader.SetFileName(str(self._path))
            reader.ReadAllScalarsOn()
            reader.ReadAllColorScalarsOn()
            reader.ReadAllFieldsOn()
            if reader.IsFileStructuredPoints():
                reader.Update()
                return reader.GetOutput()
        raise InputError("it holds no STRUCTURED_POINTS, so it is no scan; ParaView's Resample To Image makes one")


class _Xml(_VtkImage):
    def _reader(self, xml: Any) -> Any:
        reader = xml.vtkXMLImageDataReader()
        reader.SetFileName(str(self._path))
        reader.UpdateInformation()
        return reader

    def _header(self) -> tuple[Any, np.ndarray]:
        with _module("vtkIOXML") as xml:
            reader = self._reader(xml)
            whole = np.reshape(reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT()), (3, 2))
        return self._image(np.minimum(whole[:, :1] + [0, 1], whole[:, 1:])), whole

    def _image(self, extent: np.ndarray) -> Any:
        with _module("vtkIOXML") as xml:
            reader = self._reader(xml)
            if self.dataset is not None:
                for selection in (reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection()):
                    selection.DisableAllArrays()
                    selection.EnableArray(self.dataset)
            reader.UpdateExtent(extent.ravel().tolist())
            return reader.GetOutput()


def open_legacy(path: Path, layout: Layout) -> Stack:
    return _Legacy(path, layout.dataset)


def open_vti(path: Path, layout: Layout) -> Stack:
    return _Xml(path, layout.dataset)
