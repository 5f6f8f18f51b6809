"""Talks to a server through Home Assistant's own Wyoming integration, in a house with two lights.

It runs in Home Assistant's environment: hass_client.py PORT FOLDER [SATELLITE SENTENCE]...
"""

import asyncio
import json
import sys
from types import SimpleNamespace

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components import conversation
from homeassistant.components.intent import OnOffIntentHandler
from homeassistant.components.wyoming.conversation import WyomingConversationEntity
from homeassistant.components.wyoming.data import WyomingService
from homeassistant.helpers import area_registry, entity_registry, intent
from homeassistant.setup import async_setup_component


async def main(port, folder, *turns):
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config.skip_pip = True
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    assert await async_setup_component(hass, "homeassistant", {})
    switched, entities = [], entity_registry.async_get(hass)

    async def turn_on(call):
        ids = call.data["entity_id"]
        switched.extend([ids] if isinstance(ids, str) else ids)

    hass.services.async_register("light", "turn_on", turn_on)
    for room in ("kitchen", "hall"):
        light = entities.async_get_or_create("light", "test", room, suggested_object_id=room)
        area = area_registry.async_get(hass).async_create(room)
        entities.async_update_entity(light.entity_id, area_id=area.id)
        hass.states.async_set(light.entity_id, "off")
    intent.async_register(hass, OnOffIntentHandler("HassTurnOn", "homeassistant", "turn_on"))

    service = await WyomingService.create("127.0.0.1", int(port))
    agent = WyomingConversationEntity(SimpleNamespace(entry_id="test"), service)
    agent.hass = hass
    for satellite, text in zip(turns[::2], turns[1::2], strict=True):
        said = conversation.ConversationInput(
            text=text, context=core.Context(), conversation_id=None, device_id=None,
            satellite_id=satellite, language="en", agent_id="test",
        )  # fmt: skip
        answer = (await agent.async_process(said)).response
        await hass.async_block_till_done()
        print(json.dumps([answer.speech["plain"]["speech"], switched]))
        switched.clear()
    await hass.async_stop(force=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
