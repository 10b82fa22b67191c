"""A feed-forward network read from ONNX as dense layers, and checked against onnxruntime."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

from pccopt.arrays import Array
from pccopt.errors import DataWarning, InputError
from pccopt.files import read_bytes
from pccopt.hybrid.onnx_reader.file import MAX_FILE_MB, parse
from pccopt.hybrid.onnx_reader.trace import trace
from pccopt.hybrid.onnx_reader.verification import compare
from pccopt.hybrid.tensors import Layer


class Graph:
    """An ONNX file as layers. Its inputs and outputs are flattened and joined, in its order.

    Args:
        path: The file, as messages name it.
        content: Its bytes, if they were read for a checksum. The file is then not read again.
        data_folder: Where its external data lie, or None if it may have none.

    Raises:
        InputError: The file is not a supported network.
    """

    def __init__(self, path: Path, content: bytes | None, data_folder: Path | None) -> None:
        self._path, content = path, read_bytes(path, MAX_FILE_MB) if content is None else content
        with self._naming_the_file():
            self._file = parse(content, data_folder)
            self._trace = trace(self._file)
        self.input_sizes = {each.name: each.size for each in self._trace.inputs}
        self.unverified_layers = self._trace.layers

    def verified_layers(self, near: Array | None = None) -> list[Layer]:
        """The layers, once they agree with onnxruntime at seeded points and `near` these inputs."""
        with self._naming_the_file():
            compared = compare(self._file, self._trace, near)
        if not compared:
            warnings.warn(
                f"{self._path} is not finite at any point that was tried, so it could not be "
                "compared with onnxruntime; give its inputs initial values within its domain",
                DataWarning,
                stacklevel=3,
            )
        return self._trace.layers

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None


def read_network(path: Path, content: bytes | None = None, *, verify: bool = True) -> list[Layer]:
    """A bundle's network. Raises InputError unless it is one chain of layers in one file."""
    graph = Graph(path, content, None)
    if any(layer.sources is not None for layer in graph.unverified_layers):
        raise InputError(f"{path}: the graph is not one chain of dense layers")
    return graph.verified_layers() if verify else graph.unverified_layers
