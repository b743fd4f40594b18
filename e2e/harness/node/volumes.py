"""A Pod's volumes, as folders that are refreshed the way the kubelet does it."""

import os
import shutil
import time
from pathlib import Path

from harness.api import Api, Json, url
from harness.node import environment

# By relative path: the content and the mode.
Files = dict[str, tuple[bytes, int]]


class Volume:
    def __init__(self, api: Api, pod: Json, spec: Json, folder: Path) -> None:
        self._api, self._pod = api, pod
        self._namespace = pod["metadata"]["namespace"]
        [(self._kind, self._source)] = [(kind, source) for kind, source in spec.items() if kind != "name"]
        self._group: int | None = pod["spec"].get("securityContext", {}).get("fsGroup")
        self._written: Files | None = None
        self._token, self._token_renewal = b"", 0.0
        self.folder = folder
        self.read_only = self._kind != "emptyDir"
        folder.mkdir(parents=True)
        if self._group is not None:
            os.chown(folder, 0, self._group)
        folder.chmod(0o777 if self._group is None else 0o2777)

    def refresh(self) -> None:
        """Raises LookupError, and keeps the old files, while a Secret or ConfigMap is missing."""
        if self._kind == "emptyDir":
            return
        files: Files = {}
        for projection in self._source["sources"] if self._kind == "projected" else [{self._kind: self._source}]:
            [(kind, source)] = projection.items()
            files |= self._project(kind, source, self._source.get("defaultMode", 0o644))
        if files != self._written:
            self._swap_in(files)
            self._written = files

    def _project(self, kind: str, source: Json, mode: int) -> Files:
        if kind == "serviceAccountToken":
            return {source["path"]: (self._current_token(source), mode)}
        if kind == "downwardAPI":
            items = source["items"]
            values = [environment.field(self._pod, item["fieldRef"]["fieldPath"]).encode() for item in items]
        elif kind in ("secret", "configMap"):
            name, optional = source.get("secretName") or source["name"], source.get("optional", False)
            data = environment.contents(self._api, f"{kind.lower()}s", self._namespace, name, optional)
            items = source.get("items") or [{"key": key, "path": key} for key in data]
            items = [item for item in items if item["key"] in data or not optional]
            values = [data[item["key"]] for item in items]
        else:
            raise NotImplementedError(f"{kind} volumes")
        return {item["path"]: (value, item.get("mode", mode)) for item, value in zip(items, values, strict=True)}

    def _current_token(self, source: Json) -> bytes:
        if time.monotonic() > self._token_renewal:
            metadata = self._pod["metadata"]
            request = {
                "audiences": [source["audience"]] if "audience" in source else [],
                "expirationSeconds": source["expirationSeconds"],
                "boundObjectRef": {"apiVersion": "v1", "kind": "Pod", "name": metadata["name"], "uid": metadata["uid"]},
            }
            account = url("serviceaccounts", self._namespace, self._pod["spec"]["serviceAccountName"])
            self._token = self._api.call("POST", f"{account}/token", {"spec": request})["status"]["token"].encode()
            self._token_renewal = time.monotonic() + 0.8 * source["expirationSeconds"]
        return self._token

    def _swap_in(self, files: Files) -> None:
        """Every visible name is a link through `..data`, so all the files change in one rename."""
        data, staged = self.folder / "..data", self.folder / "..data_tmp"
        previous = data.resolve() if data.exists() else None
        version = self.folder / f"..{time.time_ns()}"
        version.mkdir()
        for name, (content, mode) in files.items():
            (version / name).parent.mkdir(parents=True, exist_ok=True)
            (version / name).write_bytes(content)
            (version / name).chmod(mode if self._group is None else mode | 0o440)
        staged.symlink_to(version.name)
        staged.rename(data)
        wanted = {Path(name).parts[0] for name in files}
        linked = {entry.name for entry in self.folder.iterdir() if not entry.name.startswith("..")}
        for name in wanted - linked:
            (self.folder / name).symlink_to(f"..data/{name}")
        for name in linked - wanted:
            (self.folder / name).unlink()
        if previous:
            shutil.rmtree(previous)
