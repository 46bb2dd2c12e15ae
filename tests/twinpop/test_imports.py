"""import-linter holds the folders' layers, but does not see circles through an `__init__.py`."""

from graphlib import TopologicalSorter

import pytest


def test_no_module_is_in_an_import_circle():
    graph = pytest.importorskip("grimp").build_graph("twinpop", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert set(TopologicalSorter(imports).static_order()) == graph.modules
