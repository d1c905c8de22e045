"""A real Home Assistant with only its MQTT and sensor integrations, and no web server. It runs in its own environment.

Usage: homeassistant_host.py CONFIG_DIRECTORY BROKER_PORT metric|us. It keeps CONFIG_DIRECTORY/seen.json current.
"""

import asyncio
import json
import logging
import signal
import sys
from pathlib import Path

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component
from homeassistant.util import unit_system


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        self.lines.append(f"{record.name}: {self.format(record)}")


def entities(hass):
    for entry in entity_registry.async_get(hass).entities.values():
        state = hass.states.get(entry.entity_id)
        known = {"unique_id": entry.unique_id, "enabled": not entry.disabled, "category": entry.entity_category}
        yield entry.entity_id, known | {"state": state and state.state, **(state.attributes if state else {})}


async def main(directory, port, units):
    logging.getLogger().addHandler(complaints := Complaints())
    (directory / "configuration.yaml").touch()
    hass = core.HomeAssistant(str(directory))
    hass.config.skip_pip = True
    hass.config.units = unit_system.US_CUSTOMARY_SYSTEM if units == "us" else unit_system.METRIC_SYSTEM
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update({"http", "file_upload", "websocket_api"})
    if hass.config_entries.async_entries("mqtt"):
        await async_setup_component(hass, "mqtt", {})
    else:
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        await hass.config_entries.flow.async_configure(flow["flow_id"], {"broker": "127.0.0.1", "port": port})
    await hass.async_start()
    stopped = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopped.set)
    while not stopped.is_set():
        seen = json.dumps({"entities": dict(entities(hass)), "complaints": complaints.lines}, default=str)
        (directory / "seen.new").write_text(seen)
        (directory / "seen.new").replace(directory / "seen.json")
        await asyncio.sleep(0.1)
    await hass.async_stop()


asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]))
