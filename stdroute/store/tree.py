"""The engine with which `xarray.open_datatree` opens a results store, networks and details included.

The root's consolidated metadata cannot list them: every `open_zarr` would parse each solve's entry, and a tree refuses
children whose `node` differs from the root's. Xarray loads this file whenever it looks for an engine, so it is light.
"""

import os
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import ZarrBackendEntrypoint

# The root's dimensions of these names are padded to the largest network.
_RENAMED = {"node": "network_node", "departure": "network_departure"}
_CATALOGUES = ("rows", "catalogue")  # of formats 2 and 1


class StoreEngine(ZarrBackendEntrypoint):
    description = "Open a stdroute results store, with its networks and details"
    url = ""

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        local = isinstance(filename_or_obj, str | os.PathLike)
        return local and any(Path(filename_or_obj, f"records/{name}.json.zst").is_file() for name in _CATALOGUES)

    def open_groups_as_dict(self, filename_or_obj: Any, *, group: str | None = None, **options: Any) -> Any:
        from stdroute.errors import InputError
        from stdroute.store.contents import contents_of, find_store, networks_of
        from stdroute.store.lazy import open_packed

        store = find_store(filename_or_obj)
        # A group counts only once its record follows it.
        found = [item.group for item in (*networks_of(store).values(), *contents_of(store).solves.values())]
        groups = {stored.path: stored for stored in found if stored}
        paths = sorted(["", "networks", "details", *groups])
        top = (group or "").strip("/")
        if top not in paths:
            raise InputError(
                f"{store.location} has no finished group {group}. Give networks, details or one of theirs."
            )

        def open_group(path: str) -> xr.Dataset:
            if path in ("networks", "details"):
                return xr.Dataset()
            if path and not groups[path].plain:
                data = open_packed(groups[path])
            else:
                data = self.open_dataset(f"{store.location}/{path}".rstrip("/"), **options)
            return data.rename({old: new for old, new in _RENAMED.items() if old in data.dims}) if path else data

        below = [path for path in paths if not top or f"{path}/".startswith(f"{top}/")]
        return {"/" + path.removeprefix(top).lstrip("/"): open_group(path) for path in below}
