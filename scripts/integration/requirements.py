"""Prints the PyPI packages of the Home Assistant integrations that the checks load, and of those that they import."""

import json
from importlib.util import find_spec
from pathlib import Path

COMPONENTS = Path(find_spec("homeassistant").origin).parent / "components"
waiting = """analytics assist_pipeline automation backup camera conversation ffmpeg frontend hassio image isal mobile_app mqtt
    recorder stream tts""".split()
manifests = {}
while waiting:
    name = waiting.pop()
    if name not in manifests:
        manifests[name] = json.loads((COMPONENTS / name / "manifest.json").read_text())
        waiting += manifests[name].get("dependencies", [])
print(*sorted({package for manifest in manifests.values() for package in manifest.get("requirements", [])}), sep="\n")
