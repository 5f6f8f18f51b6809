"""An invented home, and commands for it. hassil reads the templates and says what each means."""

import random
from collections.abc import Iterator
from itertools import product
from typing import Any

import hassil
from hassil import expression
from hassil.intents import RangeSlotList, TextSlotList
from hassil.util import check_required_context
from home_assistant_intents import get_intents
from num2words import num2words

from wfst_asr.languages.codes import language_of

CONTEXT = {"area": "study"}  # where the microphone is
AREAS = [
    "kitchen", "living room", "bedroom", "bathroom", "hallway", "garage", "office", "basement",
    "dining room", "garden", "guest room", "nursery", "attic", "porch", "study", "laundry room",
]  # fmt: skip
FLOORS = ["upstairs", "downstairs", "ground", "top"]
_THINGS = {
    "light": "lamp, chandelier, spotlight, night light, lantern",
    "switch": "kettle, socket, heater, fountain",
    "fan": "ventilator, extractor",
    "cover": "skylight, canopy, roller blind",
    "lock": "deadbolt, padlock",
    "valve": "sprinkler, water valve",
    "climate": "thermostat, radiator",
    "media_player": "speaker, television, stereo",
    "sensor": "thermometer, power meter",
    "binary_sensor": "motion sensor, smoke alarm",
    "vacuum": "robot",
    "lawn_mower": "mower",
    "scene": "mood",
    "script": "routine",
    "button": "buzzer",
    "weather": "forecast",
    "todo": "chores",
}
_KINDS = (
    "big, little, corner, front, back, north, south, main, spare, old, wooden, silver, round, "
    "tall, desk, ceiling, wall, window, morning, evening"
)
_PEOPLE = ["Alice", "Robert", "Maria", "Thomas"]
_SHOPPING = "milk, brown rice, orange juice, paper towels, eggs, olive oil, apples, coffee, bread"
_FREE = {
    "message": "dinner is ready, it is time to leave, the movie starts soon, come downstairs",
    "search_query": "jazz, the beatles, classical music, the news, yellow submarine, country music",
    "zone": "school, work, hospital, church, airport",
    "timer_name": "pizza, pasta, laundry, chicken, homework, exercise",
    "timer_command": "open the garage door, turn off the lights, start the music, lock the door",
    "shopping_list_item": _SHOPPING,
    "todo_list_item": "wash the car, call the doctor, pay the bills, water the plants",
}

Sense = tuple[str, dict[str, Any]]


def devices(count: int) -> list[dict[str, Any]]:
    """Entries for the list `name`: the people, then things, then kinds of things in rooms."""
    things = [(name, domain) for domain, names in _THINGS.items() for name in names.split(", ")]
    rng, kinds = random.Random(0), _KINDS.split(", ")
    named = [(name, "person") for name in _PEOPLE] + things
    for words in (product(kinds), product(AREAS, kinds)):
        more = [(" ".join([*before, name]), domain) for before in words for name, domain in things]
        named += rng.sample(more, len(more))
    return [{"in": name, "out": name, "context": {"domain": of}} for name, of in named[:count]]


class Home:
    """`intents` and `lists` are what a recognizer is given."""

    def __init__(self, device_count: int, language: str = "en") -> None:
        self.intents: dict[str, Any] = get_intents(language) or {}
        self._numerals = None if language == "en" else language_of(language).numerals
        self.lists: dict[str, list[Any]] = {
            "name": devices(device_count),
            "area": AREAS,
            "floor": FLOORS,
        }
        filled = {name: {"values": values} for name, values in self.lists.items()}
        self._oracle = hassil.Intents.from_dict(
            self.intents | {"lists": self.intents.get("lists", {}) | filled}
        )

    def senses(self, sentence: str) -> list[Sense]:
        """All that hassil reads in it, but for readings with more free speech than another."""
        found = [
            (
                sum(len(e.text.split()) for e in result.entities_list if e.is_wildcard),
                (result.intent.name, {name: e.value for name, e in result.entities.items()}),
            )
            for result in hassil.recognize_all(sentence, self._oracle, intent_context=CONTEXT)
        ]
        return [sense for free, sense in found if free == min(free for free, _ in found)]

    def commands(self, seed: int, typed: bool = False) -> Iterator[tuple[str, bool]]:
        """Without end, each intent in turn, with whether it has free speech.

        `typed` ones have digits and signs too.
        """
        rng = random.Random(seed)
        while True:
            for intent in rng.sample(
                list(self._oracle.intents.values()), len(self._oracle.intents)
            ):
                block = rng.choice(intent.data)
                free: list[str] = []
                text = self._say(rng.choice(block.sentences).expression, block, rng, typed, free)
                if not typed:
                    text = text.replace("%", " percent").replace("°", " degrees")
                    text = text.replace("1/2", "half").replace("-", " ")
                yield " ".join(text.split()), bool(free)

    def _say(self, node: Any, block: Any, rng: random.Random, typed: bool, free: list[str]) -> str:
        def say(inner: Any) -> str:
            return self._say(inner, block, rng, typed, free)

        match node:
            case expression.TextChunk():
                return str(node.original_text)
            case expression.Alternative():
                skipped = node.is_optional and rng.random() < 0.5
                return (
                    ""
                    if skipped
                    else say(rng.choice(node.items[: -1 if node.is_optional else None]))
                )
            case expression.Permutation():
                return "".join(map(say, rng.sample(node.items, len(node.items))))
            case expression.Group():
                return "".join(map(say, node.items))
            case expression.RuleReference():
                rules = self._oracle.expansion_rules | block.expansion_rules
                return say(rules[node.rule_name].expression)
        found = (self._oracle.slot_lists | block.slot_lists).get(node.list_name)
        if node.is_inline_range:
            return str(rng.randint(*node.get_inline_range()[:2]))
        if isinstance(found, RangeSlotList):
            number = rng.choice(list(found.get_numbers()))
            said = num2words(number).replace(",", "").replace(" and ", " ")
            if self._numerals:
                said = rng.choice(self._numerals.phrases(int(number)) or [str(number)])
            return str(number) if typed and rng.random() < 0.5 else said
        if isinstance(found, TextSlotList):
            fitting = [
                value
                for value in found.values
                if check_required_context(block.requires_context, value.context, True)
            ]
            return say(rng.choice(fitting or found.values).text_in)
        free.append(rng.choice(_FREE.get(node.list_name, _SHOPPING).split(", ")))
        return free[-1]
