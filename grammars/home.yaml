# Home Assistant's format. `area` is left to be filled at run time.
language: en
intents:
  HassTurnOn:
    data:
      - sentences:
          - "<turn> (on;[the] {name}) [in the {area}]"
  HassLightSet:
    data:
      - sentences:
          - "(dim|set) [the] {name} to {level:brightness}[ ]%"
        requires_context:
          domain: light
  HassShoppingListAddItem:
    data:
      - sentences:
          - "add {item} to (my|the) [shopping] list"
lists:
  name:
    values:
      - {in: "desk (lamp|light)", out: light.desk, context: {domain: light}}
      - {in: "ceiling light[s]", out: light.ceiling, context: {domain: light}}
      - {in: kettle, out: switch.kettle, context: {domain: switch}}
  level:
    range: {from: 0, to: 100, step: 5}
  item:
    wildcard: true
expansion_rules:
  turn: "(turn|switch)"
skip_words: [please, can you]
responses:
  errors:
    no_intent: Sorry, I only know the lights, the kettle and the shopping list
  intents:
    HassTurnOn: {default: Switched on}
    HassLightSet: {default: "Set to {{ slots.brightness }} percent"}
    HassShoppingListAddItem: {default: "Added {{ slots.item }}"}
