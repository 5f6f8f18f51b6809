// Grammars to begin from.

export const EXAMPLES = {
  "Coffee (JSGF)": `#JSGF V1.0;
grammar coffee;

// Try: "I'd like two large coffees with oat milk"
public <order> = [i'd like | can i have] <count> [<size>] <drink> [<milk>] [please];

<count> = a | <builtin.number> {count};
<size>  = (small | medium | large) {size};
<drink> = (coffee | coffees) {drink=coffee}
        | (chocolate | chocolates) {drink=chocolate}
        | (tea | teas) {drink=tea};
<milk>  = with (oat | soy | whole) {milk} milk;
`,
  "Home Assistant (YAML)": `# Try: "dim the desk lamp to forty percent"
language: en
intents:
  HassTurnOn:
    data:
      - sentences: ["(turn|switch) on [the] {name}"]
  HassLightSet:
    data:
      - sentences: ["(dim|set) [the] {name} to {brightness} percent"]
lists:
  name:
    values: [desk lamp, kitchen light, ceiling light]
  brightness:
    range: {from: 0, to: 100}
`,
  "A phrase a line": `yes please
no thank you
say that again
talk to a person
`,
};
